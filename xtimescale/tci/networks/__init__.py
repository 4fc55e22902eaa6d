"""Running artificial networks and other models on the sequences of an experiment."""
