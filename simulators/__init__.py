"""The plant: one mosaik simulator a file."""
