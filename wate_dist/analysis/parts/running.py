"""Each pass is a task for each part, on one back end that stays open."""

import io
import pickle
import secrets
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from wate_dist.analysis.parts.choice import Computing
from wate_dist.backends.mapping import mapping
from wate_dist.backends.process import one_thread
from wate_dist.errors import InputError, counted
from wate_dist.notices import duration, say
from wate_dist.results.data import WeighingData
from wate_dist.results.records import InParts
from wate_dist.stats import passes
from wate_dist.stats.caching import Later
from wate_dist.store.opening import open_location
from wate_dist.tables.parts.part import KEPT, Part
from wate_dist.tables.parts.table import Parts, changed

T = TypeVar("T")
W = TypeVar("W", bound=WeighingData)
_QUIET_SECONDS = 5


@dataclass(frozen=True)
class _Task:
    number: int  # of the pass
    place: int
    name: str = field(compare=False)
    brief: bytes = field(compare=False)  # pickled once for all parts

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True)
class _Work:
    program: Callable[[Part], Any]
    table: Parts
    budget: float
    owner: str = field(default_factory=secrets.token_hex)


def _reply(work: _Work, task: _Task) -> tuple[passes.Reply, dict[Hashable, int]]:
    KEPT.claim(work.owner)
    part, brief = Part(work.table, task.place, work.owner, work.budget), pickle.loads(task.brief)
    reply = passes.reply(partial(work.program, part), task.place + 1, task.name, brief)
    if isinstance(reply.error, ConnectionError | TimeoutError | MemoryError):
        raise reply.error  # so that the task is tried again
    if isinstance(reply.error, InputError) and task.name not in str(reply.error):
        reply = reply._replace(error=InputError(f"In {task.name}: {reply.error}"))
    return reply, part.checksums


@dataclass
class Run:
    """A program's passes over a table."""

    work: _Work
    computing: Computing
    checksums: dict[Hashable, int] = field(default_factory=dict)
    passes_made: int = 0
    totals: passes.Brief | None = None  # all of them, at the end

    @classmethod
    def of(cls, program: Callable[[Part], Any], table: Parts, computing: Computing) -> "Run":
        return cls(_Work(program, table, computing.part_memory * 1e6), computing)

    @contextmanager
    def _asking(self, work: _Work) -> Iterator[Callable[[passes.Brief], Iterator[passes.Reply]]]:
        names = [work.table.name_of(place) for place in range(len(work.table.parts))]
        began = last_told = time.monotonic()

        def ask(brief: passes.Brief) -> Iterator[passes.Reply]:
            nonlocal last_told
            self.passes_made += 1
            number, told = self.passes_made, pickle.dumps(brief)
            tasks = [_Task(number, place, name, told) for place, name in enumerate(names)]
            replies = in_order(tasks, f"parts in pass {number}")
            for name, (reply, checksums) in zip(names, replies, strict=True):
                if any(
                    self.checksums.setdefault(key, own) != own for key, own in checksums.items()
                ):
                    raise changed(name)
                yield reply
            if (now := time.monotonic()) - last_told > _QUIET_SECONDS:
                last_told, parts = now, counted(len(names), "part")
                say(f"Pass {number} over {parts} is done, after {duration(now - began)}.")

        try:
            with (
                one_thread(),
                mapping(self.computing.backend, _reply, work, keeps_memory=True) as in_order,
            ):
                yield ask
        finally:
            KEPT.release()

    def result(self) -> Any:
        with self._asking(self.work) as ask:
            driver = passes.Driver(ask)
            value = driver.run(partial(self.work.program, Part(self.work.table)))
        self.totals = driver.last_brief()
        return value

    def write_weights(self, id_column: str | None, output: str) -> None:
        """One more pass, in which each part finishes the analysis for its own rows."""
        location = open_location(output)
        for name in location.names("weights"):  # an earlier table may have had more parts
            location.remove(f"weights/{name.rpartition('/')[2]}")
        write = partial(_write_weights, self.work.program, id_column, location.uri)
        assert self.totals
        with self._asking(replace(self.work, program=write)) as ask:
            for reply in ask(self.totals):
                if reply.error:
                    raise reply.error


def _write_weights(
    program: Callable[[Part], Any], id_column: str | None, output: str, part: Part
) -> None:
    assert part.place is not None
    table = pa.Table.from_pandas(program(part).by_patient(part.index.start), preserve_index=False)
    if id_column:
        name = f"id ({id_column})" if id_column in table.column_names else id_column
        table = table.add_column(0, name, part.table.read(part.pieces, [id_column])[id_column])
    pq.write_table(table, content := io.BytesIO())
    open_location(output).write(f"weights/part-{part.place:05}.parquet", content.getvalue())


class _NoRowsError(InputError, AttributeError):
    pass


def _not_held() -> None:
    raise _NoRowsError(
        "A table that is analysed in parts leaves each patient's score and weights with its parts. "
        "To write them as Parquet, call save(output, write_weights=True) on the result of weigh, "
        "estimate or estimate_survival."
    )


def without_rows(result: W, record: InParts) -> W:
    """The driver's result has the scores and weights of a part with no rows."""
    inner = replace(record, write_weights=None)
    subgroups = {level: without_rows(own, inner) for level, own in result.subgroups.items()}
    return result.changed(
        weights=Later(_not_held),
        propensity=Later(_not_held),
        records=(*result.records, record),
        subgroups=result.subgroups.with_results(subgroups),
        overall=result.overall and without_rows(result.overall, inner),
    )
