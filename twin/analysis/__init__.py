"""What is computed from run files, without simulating."""

from .run import Run, open_run

__all__ = ["Run", "open_run"]
