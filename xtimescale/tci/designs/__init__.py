"""Designs and their stimuli: reading, checking, making and recovering them."""
