"""Starting processes that Ctrl-C does not reach, so that the parent can end them in order."""

import subprocess
import sys
from typing import Any

OWN_GROUP: dict[str, Any] = {"start_new_session": True}
"""The arguments of `subprocess.Popen` for that."""
if sys.platform == "win32":
    OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
