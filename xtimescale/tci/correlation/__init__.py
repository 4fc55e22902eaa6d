"""From responses to the correlation of each segment with itself in other contexts."""
