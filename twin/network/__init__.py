"""The controller's picture of the grids, and an AC power flow that solves many points at once.

It lives in the kernel because the objective's normalisers need it under every scheme.
"""

from twin.network.flow import Flow, Linearisation, PowerFlow
from twin.network.system import System
from twin.network.verification import verify

__all__ = ["Flow", "Linearisation", "PowerFlow", "System", "verify"]
