"""The run file: its layout, and how it is written and opened. See docs/run-file.md."""

from twin.runfile.inputs import fingerprint, read_plugin_files, read_scenario
from twin.runfile.names import FORMAT_VERSION, group_name
from twin.runfile.reader import RunFile, is_run_file, open_file

__all__ = [
    "FORMAT_VERSION",
    "RunFile",
    "fingerprint",
    "group_name",
    "is_run_file",
    "open_file",
    "read_plugin_files",
    "read_scenario",
]
