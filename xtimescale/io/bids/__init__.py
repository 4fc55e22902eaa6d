"""Reading one iEEG or EEG recording of a BIDS dataset, with its sidecars."""
