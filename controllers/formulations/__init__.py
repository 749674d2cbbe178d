"""The convex models of a network that lie under a problem.

To add one, write a class that meets `Formulation` in protocol.py, name it in `FORMULATIONS` in
method.py, and add that name to the choices of `model` in twin/model/settings.py.
"""
