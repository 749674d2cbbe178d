"""The controller's own models of a network."""
