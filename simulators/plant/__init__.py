"""The plant's physics and faults, apart from mosaik."""
