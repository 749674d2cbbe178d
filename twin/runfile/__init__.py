"""The run file: its layout, and how it is written and opened. See docs/run-file.md.

Opening a file imports neither pandapower nor cvxpy, so that `twin show` is quick.
"""

from twin.runfile.names import FORMAT_VERSION, group_name
from twin.runfile.reader import RunFile, is_run_file, open_file

__all__ = ["FORMAT_VERSION", "RunFile", "group_name", "is_run_file", "open_file"]
