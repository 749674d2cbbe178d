"""The controller as a process of its own, over mosaik's protocol."""
