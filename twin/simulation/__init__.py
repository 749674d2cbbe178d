"""The closed loop: its mosaik wiring, and controllers in other processes."""
