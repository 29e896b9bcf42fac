"""Ctrl-C and SIGTERM, both as KeyboardInterrupt."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

received: list[int] = []


def check() -> None:
    """Raise again an interrupt that was swallowed, as one in a compiler's callback can be."""
    if received:
        raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    def handle(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) != 2:  # a wrapper such as make often repeats the first; let us tidy up
            raise KeyboardInterrupt

    received.clear()
    main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, handle) for n in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield
    except Exception:
        check()  # libraries turn an interrupt into errors of their own
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
