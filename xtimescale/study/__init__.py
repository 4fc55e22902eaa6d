"""From a BIDS dataset to derivatives and a report."""
