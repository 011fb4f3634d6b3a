"""Learning as labels arrive: readout updates, late labels, checks, tuning, River."""
