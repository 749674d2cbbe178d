"""What is computed from run files, without simulating."""

from twin.analysis.run import Run

__all__ = ["Run"]
