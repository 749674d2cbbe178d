"""The optimisation problems of the strategy."""
