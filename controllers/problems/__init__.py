"""The optimisation problems, and how they are solved."""
