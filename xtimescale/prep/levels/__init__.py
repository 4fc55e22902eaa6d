"""Setting the level of a signal: outliers, percent change and z-scores."""
