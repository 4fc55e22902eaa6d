"""From cross-context correlations to the window that predicts them best."""
