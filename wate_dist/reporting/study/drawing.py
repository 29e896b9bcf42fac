"""Draws the parts of a long report on several cores, while the study is still being read."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, Self

from loky import ProcessPoolExecutor, cpu_count

from wate_dist.backends.heap import collect_garbage_seldom
from wate_dist.reporting.render.document import Section
from wate_dist.reporting.render.fonts import small_fonts

_FEWEST_PARTS = 4  # with fewer, starting the processes costs what they save
_MOST_WORKERS = 8
Draw = Callable[..., Iterable[Section]]


def _drawn(draw: Draw, *arguments: Any) -> list[Section]:
    with small_fonts():
        return list(draw(*arguments))


class Drawing:
    def __init__(self, parts: int) -> None:
        self._workers = min(cpu_count(), parts, _MOST_WORKERS) if parts >= _FEWEST_PARTS else 1
        self._pool = None
        if self._workers > 1:
            self._pool = ProcessPoolExecutor(self._workers, initializer=collect_garbage_seldom)
        self._parts: list[Future[list[Section]]] = []

    def add(self, draw: Draw, *arguments: Any) -> None:
        if self._pool is None:
            self._parts.append(Future())
            self._parts[-1].set_result(_drawn(draw, *arguments))
            return
        for earlier in self._parts[: -2 * self._workers]:  # so that few wait in memory
            earlier.result()
        self._parts.append(self._pool.submit(_drawn, draw, *arguments))

    def sections(self) -> list[Section]:
        return [section for part in self._parts for section in part.result()]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=not all(part.done() for part in self._parts))
