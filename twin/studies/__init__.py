"""Many runs at once: comparing schemes, sweeping settings, and reading the result."""

from twin.studies.study import Study, open_study

__all__ = ["Study", "open_study"]
