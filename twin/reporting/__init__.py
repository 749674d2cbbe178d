"""What people take away from runs: the HTML report, and exported tables and figures."""

from .exporting import export
from .page import report, write_report

__all__ = ["export", "report", "write_report"]
