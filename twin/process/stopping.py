"""Running a coroutine from anywhere, so that Ctrl-C and SIGTERM stop it cleanly."""

import asyncio
import signal
import threading
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

Work = Callable[[], Coroutine[Any, Any, None]]


class Stop:
    """Remembers an interrupt, which mosaik or a solver may swallow and a thread never gets."""

    def __init__(self) -> None:
        self.asked = False

    def check(self) -> None:
        """Raise `KeyboardInterrupt` if a stop has been asked for."""
        if self.asked:
            raise KeyboardInterrupt

    def run(self, work: Work) -> None:
        """Run `work`, which calls `check` now and then."""
        with self.listening():
            if _in_event_loop():
                self._run_in_thread(work)
            else:
                _run(work)

    def _run_in_thread(self, work: Work) -> None:
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(_run, work).result()
            except KeyboardInterrupt:
                self.asked = True
                raise

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Make Ctrl-C and SIGTERM an interrupt at once, unless the user's program handles them.

        asyncio would put Ctrl-C off until a long step ends, and SIGTERM would tell no one.
        """
        usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
        in_main = threading.current_thread() is threading.main_thread()
        taken = {
            number: handler
            for number in usual
            for handler in [signal.getsignal(number)]
            if in_main and (handler == usual[number] or isinstance(handler, Stop))
        }
        try:
            for number in taken:
                signal.signal(number, self)
            yield
        finally:
            for number, handler in taken.items():
                signal.signal(number, handler)

    def __call__(self, *_: object) -> None:
        """Note the request to stop, and interrupt."""
        self.asked = True
        raise KeyboardInterrupt


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _run(work: Work) -> None:
    with asyncio.Runner() as runner:
        # The first error is raised. The loop would log it again for each task that it ended.
        runner.get_loop().set_exception_handler(lambda *_: None)
        runner.run(work())
