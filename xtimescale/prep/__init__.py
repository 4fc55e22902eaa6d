"""From raw recordings to arrays that the analyses take."""
