"""Spatial filters that make a response repeatable, where no single sensor is."""
