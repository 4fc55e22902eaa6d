"""Ridge regression: forward and backward models, with a cross-validated penalty."""
