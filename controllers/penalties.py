"""What gives way when not everything can hold: the cheapest of these first.

Objectives are scaled so that a MWh costs at most 1. A device's own limits never give way.
"""

RANGE_PENALTY = 10.0
"""For each MWh outside an operating range."""
GOAL_PENALTY = 30.0
"""For each MWh by which a device misses a goal of its own."""
IMPORT_PENALTY = 1e3
"""For each MWh beyond a limit on import or export."""
LOADING_PENALTY = 2e3
"""For an hour at twice a branch's rating, in hours of the network's base power."""
VOLTAGE_PENALTY = 1e4
"""For an hour with V² 1 pu past its limit, in hours of the network's base power."""
