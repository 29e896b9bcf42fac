"""What stops a task from outside: signals, and the limit on its running time.

A signal is never the fault of the code that it interrupts. Its handler raises inside whatever is
running, and Ray's raises SystemExit. Caught there, it would be stored as a user's failure.
"""

import ctypes
import faulthandler
import os
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from wate_dist.errors import RunError

GRACE_SECONDS = 10
_STOPS = (signal.SIGTERM, signal.SIGINT)
_SIGKILL = 9  # Windows has no name for it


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


class _Stopped(BaseException):
    """Neither an Exception nor a SystemExit, which are taken for the user's failures."""


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _handled_by(number: signal.Signals, handler: Any) -> Iterator[None]:
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@contextmanager
def ending_on_sigterm() -> Iterator[None]:
    """For a worker. It dies at once, so that the driver sees a lost task and tries it again."""
    with ExitStack() as stack:
        if _in_main_thread() and callable(signal.getsignal(signal.SIGTERM)):
            stack.enter_context(_handled_by(signal.SIGTERM, signal.SIG_DFL))
        yield


@contextmanager
def stops_kept() -> Iterator[None]:
    """Whatever a signal's handler raises leaves this block, even if the code inside catches it."""
    raised: list[BaseException] = []

    def noting(handler: Callable[..., Any]) -> Callable[..., None]:
        def handle(*arguments: Any) -> None:
            try:
                handler(*arguments)
            except _Stopped:  # from the handler of an enclosing block, which has noted it
                raise
            except BaseException as error:
                raised.append(error)
                raise _Stopped from None

        return handle

    try:
        with ExitStack() as stack:
            for number in _STOPS if _in_main_thread() else ():
                if callable(handler := signal.getsignal(number)):
                    stack.enter_context(_handled_by(number, noting(handler)))
            yield
    finally:
        if raised:
            raise raised[0] from None


def stopped_a_child(error: BaseException) -> bool:
    """Whether a program that the user's code ran, such as Rscript, was stopped from outside."""
    if not isinstance(error, subprocess.CalledProcessError):
        return False
    # A shell reports its child's signal as 128 and its number.
    return any(error.returncode in (-number, 128 + number) for number in (*_STOPS, _SIGKILL))
