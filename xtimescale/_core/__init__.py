"""Conventions that every analysis shares."""
