"""Filters along time, which pass over gaps and work chunk by chunk."""
