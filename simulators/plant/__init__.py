"""The plant: series, devices, power flow, meters and faults, with no mosaik in them.

No part remembers anything between steps. Each is given its state and returns the next one as new
JSON-safe values, so that a run can be saved, resumed or copied after any control step.
"""
