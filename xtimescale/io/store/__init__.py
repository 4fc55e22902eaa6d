"""Writing, resuming and opening results."""
