"""The decorators that compile with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from wate_dist.stats.fast.cache import CACHE_FOLDER

F = TypeVar("F", bound=Callable[..., Any])
# Enough freedom to vectorize sums, while NaN and infinity keep their meaning.
_FASTMATH = {"reassoc", "contract", "nsz"}


def _compiled(function: F, **options: Any) -> F:
    options |= {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(F, numba.njit(nogil=True, **options)(function))


def _as_writable(kind: Any) -> Any:
    if isinstance(kind, numba.types.Array):
        return kind.copy(readonly=False)
    if isinstance(kind, numba.types.BaseTuple):
        members = [_as_writable(member) for member in cast(Any, kind)]
        return numba.types.BaseTuple.from_types(members, getattr(kind, "instance_class", None))
    return kind


def kernel(function: F) -> F:
    """Called from Python. It is compiled on first use, and kept on disk."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, CACHE_FOLDER
    try:
        compiled: Any = _compiled(function, _nrt=True, cache=CACHE_FOLDER is not None)
    finally:
        config.CACHE_DIR = previous
    # Arrays from Ray's object store are read-only, which Numba would take for new types. Kernels
    # write only to arrays that the task has made itself.
    type_of = compiled.typeof_pyval
    compiled.typeof_pyval = lambda value: _as_writable(type_of(value))
    return cast(F, compiled)


def helper(function: F) -> F:
    """Called by kernels only, and kept within them. A way in from Python would slow compiling."""
    return _compiled(function, _nrt=True, no_cpython_wrapper=True)


def routine(function: F) -> F:
    """A helper that allocates nothing, so that its many array views need no reference counts."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def leaf(function: F) -> F:
    """A routine that is short, and is copied into its callers' loops."""
    return _compiled(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)
