"""The largest jobs we accept. Each lies well above real use and is checked before the work."""

MAX_BUSES = 20_000
MAX_STEPS = 600_000
MAX_SCENARIOS = 100_000
MAX_FILE_BYTES = 200 * 2**20
"""A series or grid file, both on disk and unpacked."""
MAX_SERIES_CELLS = 20_000_000
MAX_ARCHIVE_FILES = 10_000
MAX_ARCHIVE_DEPTH = 3
"""Archives inside one another, around a series file."""
MAX_SCENARIO_BYTES = 4 * 2**20
MAX_SCENARIO_KEYS = 200_000
MAX_NESTING = 32
MAX_NETWORKS = 200
MAX_ENTRIES = 10_000
"""Each of a scenario's series, devices and events."""
MAX_SERIES_VALUES = 50_000_000
"""Series x steps."""
MAX_PLAN_VALUES = 500_000_000
"""Scenarios x steps in a day x buses: the voltages behind one day-ahead plan."""
MAX_RANGE_VALUES = 100_000_000
"""Bins x steps: one terminal's operating ranges in the run file."""
MAX_RUN_VALUES = 2_000_000_000
"""Buses x steps."""
MAX_STUDY_RUNS = 100_000
"""Points x schemes x draws."""
