"""Finding events in a recording, and cutting it around them."""
