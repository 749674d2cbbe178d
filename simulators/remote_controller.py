"""The controller's own process: python -m twin_simulators.remote_controller HOST PORT [PLUGIN ...]

It connects to mosaik at that address. Each plugin is a .py file or MODULE:CLASS.
"""

import asyncio
import sys
from collections.abc import Sequence
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

from mosaik_api_v3 import run_as_client
from mosaik_api_v3.connection import EndOfRequests

from twin.plugins import Plugins
from twin.simulation.remote.messages import view_from_json

from .adapters import ControllerSimulator


class RemoteHost(ControllerSimulator):
    """Takes its view as JSON, in which `control.scheme` names the controller."""

    def __init__(self, sources: Sequence[str]) -> None:
        super().__init__()
        self._sources = sources

    def create(self, num: int, model: str, **model_params: Any) -> Any:
        """Load the plugins, rebuild the view, and start the controller."""
        plugins = Plugins(
            one if one.endswith(".py") else resolve_name(one) for one in self._sources
        )
        view = view_from_json(model_params.pop("view"), plugins)
        controller = plugins.controller(view.control.scheme)
        return super().create(num, model, view=view, controller=controller, **model_params)


if __name__ == "__main__":
    host, port, *plugin_sources = sys.argv[1:]
    with suppress(EndOfRequests, ConnectionError):  # the run is gone, so there is no one to tell
        asyncio.run(run_as_client(RemoteHost(plugin_sources), host, int(port)))
