"""What people take away from runs: the HTML report, and exported tables and figures."""

from twin.reporting.exporting import export
from twin.reporting.page import report

__all__ = ["export", "report"]
