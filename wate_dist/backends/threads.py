"""One BLAS thread a process: the products are too small to gain from more."""

import functools
import sys
from contextlib import AbstractContextManager

from threadpoolctl import ThreadpoolController


@functools.lru_cache(maxsize=1)
def _libraries(_modules: int) -> ThreadpoolController:
    """Finding them takes as long as a small analysis, so look again only after an import."""
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    return _libraries(len(sys.modules)).limit(limits=1)
