"""A limit on a task's running time, enforced where it runs, so that queueing does not count."""

import ctypes
import faulthandler
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from wate_dist.errors import RunError

GRACE_SECONDS = 10


class TaskTimeoutError(RunError):
    pass


class _Expired(BaseException):
    """Not an Exception, which the user's own code might catch."""


def _by_signal(seconds: float, stack: ExitStack) -> None:
    def expire(*_: object) -> None:
        raise _Expired

    stack.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, expire))
    signal.setitimer(signal.ITIMER_REAL, seconds, 1)
    stack.callback(signal.setitimer, signal.ITIMER_REAL, 0)


def _by_thread(seconds: float, stack: ExitStack, may_exit: bool) -> None:
    """Signals reach the main thread only, and Dask runs tasks in others."""
    target, done = ctypes.c_ulong(threading.get_ident()), threading.Event()

    def watch() -> None:
        if not done.wait(seconds):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(target, ctypes.py_object(_Expired))
            if may_exit and not done.wait(GRACE_SECONDS):
                os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    stack.callback(done.set)


@contextmanager
def time_limit(seconds: float | None, may_exit: bool = False) -> Iterator[None]:
    """Raises TaskTimeoutError. With `may_exit`, code that is deaf to that ends its process."""
    try:
        with ExitStack() as stack:
            main = threading.current_thread() is threading.main_thread()
            if seconds and main and hasattr(signal, "setitimer"):
                _by_signal(seconds, stack)
                if may_exit:
                    sink = stack.enter_context(open(os.devnull, "w"))  # noqa: PTH123
                    faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, file=sink, exit=True)
                    stack.callback(faulthandler.cancel_dump_traceback_later)
            elif seconds:
                _by_thread(seconds, stack, may_exit)
            yield
    except _Expired:
        raise TaskTimeoutError(
            f"It ran for over backend.task_timeout={seconds:g} seconds."
        ) from None
