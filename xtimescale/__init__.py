"""Measure over what stretch of time the brain integrates sound."""
