"""The control strategies, and the models and problems they are made of."""
