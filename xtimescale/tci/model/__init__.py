"""Gamma windows, their predictions, and the search for the best of them."""
