"""Starting the controller as a process of its own, and noticing when it is gone.

mosaik's own starter waits for ever on a process that dies between two requests.
"""

import asyncio
import os
import subprocess
import sys
from collections.abc import Awaitable
from contextlib import suppress
from typing import Any, TypeVar

from mosaik.exceptions import ConnectionClosedError
from mosaik.proxies import RemoteProxy
from mosaik.starters import Starter
from mosaik_api_v3.connection import Channel, RemoteException

from twin.errors import InputError, RunError
from twin.plugins import Plugins
from twin.process.children import OWN_GROUP

T = TypeVar("T")
Process = subprocess.Popen[bytes]

_LOOPBACK = "127.0.0.1"
_POLL_S = 0.2
_GRACE_S = 2.0
_STDERR = 2
# As in the run's own process: BLAS adds in another order on more threads.
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class RemoteController(Starter):
    """The process is given `plugins` on its command line, and the view in a message."""

    api_version = None

    def __init__(self, plugins: Plugins) -> None:
        self.plugins = plugins
        self._arguments = [_argument(source) for source in plugins.sources]

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        """No entry of mosaik's `sim_config` makes this starter."""

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> RemoteProxy:
        """Start the controller's process, and wait for it to connect on the loopback."""
        channel: asyncio.Future[Channel] = asyncio.Future()
        server = await asyncio.start_server(
            lambda reader, writer: channel.set_result(Channel(reader, writer, sim_id)), _LOOPBACK, 0
        )
        try:
            process = self._launch(server.sockets[0].getsockname()[1])
            try:
                return _Proxy(await _while_alive(process, channel), mosaik_remote, process)
            except BaseException:
                _end(process)
                raise
        finally:
            server.close()

    def _launch(self, port: int) -> Process:
        module = "twin_simulators.remote_controller"
        # It imports what we would, and not whatever lies in the working folder.
        path = os.pathsep.join(folder or "." for folder in sys.path)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module, _LOOPBACK, str(port), *self._arguments],
            stdin=subprocess.DEVNULL,
            stdout=_STDERR,
            env={**os.environ, **dict.fromkeys(_ONE_THREAD, "1"), "PYTHONPATH": path},
            **OWN_GROUP,
        )


class _Proxy(RemoteProxy):
    def __init__(self, channel: Channel, mosaik_remote: Any, process: Process) -> None:
        super().__init__(channel, mosaik_remote)
        self._child = process

    async def send(self, request: Any) -> Any:
        try:
            return await _while_alive(self._child, super().send(request))
        except RemoteException as error:
            if error.remote_type == "InputError":
                raise InputError(*error.remote_msg.splitlines()) from None
            if error.remote_type == "RunError":
                raise RunError(error.remote_msg) from None
            raise RunError(
                f"The controller's process failed with {error.remote_type}: {error.remote_msg}"
            ) from error
        except (ConnectionClosedError, ConnectionError) as error:
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(_GRACE_S)
            raise _gone(self._child) from error

    async def stop(self) -> None:
        try:
            # After an interrupt, the channel's own tasks are already cancelled.
            with suppress(ConnectionError, TimeoutError, asyncio.CancelledError):
                await asyncio.wait_for(super().stop(), _GRACE_S)
        finally:
            _end(self._child)


async def _while_alive(process: Process, work: Awaitable[T]) -> T:
    task = asyncio.ensure_future(work)
    try:
        while not (await asyncio.wait([task], timeout=_POLL_S))[0]:
            if process.poll() is not None:
                raise _gone(process)
        return task.result()
    finally:
        task.cancel()


def _gone(process: Process) -> RunError:
    if (code := process.poll()) is None:
        return RunError("The controller's process closed its connection.")
    how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
    return RunError(f"The controller's process {how}.")


def _end(process: Process) -> None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(_GRACE_S)
    process.kill()
    process.wait()


def _argument(source: str | type) -> str:
    if isinstance(source, str):
        return source
    module = sys.modules.get(source.__module__)
    importable = source.__module__ != "__main__" and getattr(module, "__spec__", None)
    if not importable or getattr(module, source.__qualname__, None) is not source:
        raise InputError(
            f"--remote-controller: another process cannot import the class {source.__name__}. "
            "Put it in a file, and pass that file as the plugin."
        )
    return f"{source.__module__}:{source.__qualname__}"
