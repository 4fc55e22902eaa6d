"""Counting spikes in bins."""
