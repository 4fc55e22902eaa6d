"""Models whose output is not linear: Poisson regression, and a static nonlinearity."""
