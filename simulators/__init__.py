"""The closed loop's parts: the plant, its devices, the controller's host and the recorder.

`simulation.py` steps them directly, and `adapters.py` lets mosaik step the same parts.
"""
