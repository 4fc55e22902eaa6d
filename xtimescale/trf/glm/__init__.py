"""Poisson regression of counts, and the outputs of models that are not linear."""
