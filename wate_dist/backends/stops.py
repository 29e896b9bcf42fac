"""A signal to stop is never the fault of the code that it interrupts.

A handler raises its exception inside whatever is running, and Ray's raises SystemExit. Caught
there, it would be stored as the failure of a user's generator, analysis or learner.
"""

import signal
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_STOPS = (signal.SIGTERM, signal.SIGINT)
_SIGKILL = 9  # Windows has no name for it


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
