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
        if self.asked:
            raise KeyboardInterrupt

    def run(self, work: Work) -> None:
        """Run `work`, which calls `check` now and then."""
        with self._signals():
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
    def _signals(self) -> Iterator[None]:
        """asyncio would put Ctrl-C off until a long step ends, and SIGTERM would tell no one."""

        def interrupt(*_: object) -> None:
            self.asked = True
            raise KeyboardInterrupt

        usual: dict[int, Any] = {
            signal.SIGINT: signal.default_int_handler,
            signal.SIGTERM: signal.SIG_DFL,
        }
        in_main = threading.current_thread() is threading.main_thread()
        taken = [n for n, handler in usual.items() if in_main and signal.getsignal(n) == handler]
        try:
            for number in taken:
                signal.signal(number, interrupt)
            yield
        finally:
            for number in taken:
                signal.signal(number, usual[number])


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
