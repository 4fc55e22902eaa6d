"""The efficient method: from the best window on the grid to the likeliest one."""
