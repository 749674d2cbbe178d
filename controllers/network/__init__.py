"""The network models that lie under a problem, and the limits that they keep."""
