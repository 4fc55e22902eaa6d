"""Figures of electrodes and sources on the cortex."""
