"""The largest jobs we accept. Each lies well above real use and is checked before the work."""

MAX_BUSES = 20_000
MAX_STEPS = 600_000
MAX_SCENARIOS = 100_000
MAX_FILE_BYTES = 200 * 2**20
"""A series or grid file, both on disk and unpacked."""
MAX_SCENARIO_BYTES = 4 * 2**20
MAX_NESTING = 32
