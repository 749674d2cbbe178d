"""What is computed from run files, without simulating."""

from .run import Run

__all__ = ["Run"]
