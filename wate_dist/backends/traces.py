"""Undoes what Ray and Dask do to the user's process when they are imported or started."""

import faulthandler
import logging
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

_Logger = tuple[int, list[logging.Handler], bool]  # its level, handlers and propagation
_NEW_LOGGER: _Logger = (logging.NOTSET, [], True)


def _loggers() -> dict[str, _Logger]:
    known = [logging.root, *logging.root.manager.loggerDict.values()]
    return {
        log.name: (log.level, list(log.handlers), log.propagate)
        for log in known
        if isinstance(log, logging.Logger)
    }


def _reset_logger(name: str, state: _Logger) -> None:
    log = logging.getLogger(name)
    level, log.handlers, log.propagate = state
    log.setLevel(level)


def _remove_from_path(entry: str) -> None:
    with suppress(ValueError):  # the library has done so itself
        sys.path.remove(entry)


def set_variables(values: Mapping[str, str | None]) -> None:
    """None removes a variable from the environment."""
    for key, value in values.items():
        if value is None:
            os.environ.pop(key, None)
        else:
            os.environ[key] = value


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {key: os.environ.get(key) for key in values}
    os.environ.update(values)
    try:
        yield
    finally:
        set_variables(before)


@contextmanager
def undone_by(stack: ExitStack, importing: str | None = None) -> Iterator[None]:
    """What this block changes is put back when `stack` closes. Later changes are the user's.

    A library that the block is `importing` keeps its own loggers as it has set them up.
    """
    variables, path, loggers = dict(os.environ), list(sys.path), _loggers()
    excepthook, had_faulthandler = sys.excepthook, faulthandler.is_enabled()
    try:
        yield
    finally:
        changed = {key for key, _ in variables.items() ^ dict(os.environ).items()}
        stack.callback(set_variables, {key: variables.get(key) for key in changed})
        for entry in set(sys.path) - set(path):
            stack.callback(_remove_from_path, entry)
        for name, state in _loggers().items():
            before = loggers.get(name, _NEW_LOGGER)
            is_silent = all(isinstance(handler, logging.NullHandler) for handler in state[1])
            is_libraries_own = name.partition(".")[0] == importing or (state[1] and is_silent)
            if state != before and not is_libraries_own:
                stack.callback(_reset_logger, name, before)
        if sys.excepthook is not excepthook:
            stack.callback(setattr, sys, "excepthook", excepthook)
        if faulthandler.is_enabled() and not had_faulthandler:
            stack.callback(faulthandler.disable)


@contextmanager
def no_traces(importing: str | None = None) -> Iterator[None]:
    with ExitStack() as stack, undone_by(stack, importing):
        yield


@contextmanager
def quiet_loggers(*names: str) -> Iterator[None]:
    """Their faults reach the user as ours, in a line."""
    with ExitStack() as stack:
        for log in map(logging.getLogger, names):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        yield
