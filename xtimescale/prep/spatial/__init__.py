"""Steps across electrodes: references, bad channels, and the choice of responsive ones."""
