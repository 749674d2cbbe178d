"""Other processes and other people's simulators, over mosaik."""
