"""The table is read once, and each analysis sees what its own call would have read."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from wate_dist import checks
from wate_dist.analysis.data.inputs import with_derived
from wate_dist.analysis.data.selection import holds
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.protocol.declaration import Entry, Protocol, located
from wate_dist.errors import Diagnostic, InputError
from wate_dist.stats import across
from wate_dist.stats.caching import Memo
from wate_dist.tables.columns import Column, Factor, as_numbers
from wate_dist.tables.loading import Loaded, load
from wate_dist.tables.request import Request, is_telling


def request_of(entry: Entry, protocol: Protocol) -> Request:
    """With the labelled columns, so that a slip in one of their names is found too."""
    spec = entry.plan.spec
    with located(entry.place):
        request = spec.request(protocol.file_options)
    labelled = [name for name in spec.variable_labels if name not in spec.derive]
    return replace(request, columns=tuple(dict.fromkeys([*request.columns, *labelled])))


def _agree(first: Request, second: Request) -> bool:
    """Whether they read the columns that they share in the same way."""
    differ = (first.categorical ^ second.categorical) | (first.numeric ^ second.numeric)
    differ |= (first.ids ^ second.ids) if across.in_parts() else frozenset()
    return not differ & set(first.columns) & set(second.columns)


def _joined(first: Request, second: Request) -> Request:
    return replace(
        first,
        columns=tuple(dict.fromkeys([*first.columns, *second.columns])),
        categorical=first.categorical | second.categorical,
        numeric=first.numeric | second.numeric,
        ids=first.ids | second.ids,
    )


def _mentions(value: object, column: str) -> bool:
    if isinstance(value, Mapping):
        return column in value or any(_mentions(own, column) for own in value.values())
    word = re.compile(rf"(?<![\w.]){re.escape(column)}(?![\w.])")
    return any(isinstance(own, str) and word.search(own) for own in checks.as_list(value))


def _place_of(column: object, protocol: Protocol, requests: dict[str, Request]) -> str:
    """Where the protocol first names it, if it does."""
    entry = next((e for e in protocol.entries if column in requests[e.name].columns), None)
    if entry is None:
        return ""
    keys = {key: own for key, own in entry.keys.items() if key not in ("outcome_label", "target")}
    naming = [key for key, value in keys.items() if _mentions(value, str(column))]
    is_shared = naming and protocol.keys.get(naming[0]) is entry.keys[naming[0]]
    if is_shared:
        return f"the shared setting {naming[0]}"
    return f"{naming[0]} of {entry.place}" if naming and naming != ["by"] else entry.place


def _own_copy(column: Column) -> Column:
    """The user's frame may change before a result's lazy parts are read."""
    return column if isinstance(column, Factor) else replace(column, values=column.values.copy())


@dataclass(frozen=True)
class Reading:
    """Nearly always there is one. A column that is read in two ways needs another."""

    loaded: Loaded
    diagnostics: list[Diagnostic]


@dataclass(frozen=True)
class Tables:
    readings: dict[str, Reading]  # by analysis
    requests: dict[str, Request]
    outcomes: frozenset[str]  # the stored columns of all of them
    memo: Memo

    @classmethod
    def read(cls, data: Any, protocol: Protocol) -> Self:
        wanted = {entry.name: request_of(entry, protocol) for entry in protocol.entries}
        merged, places = list[Request](), dict[str, int]()
        for name, request in wanted.items():
            fitting = (i for i, other in enumerate(merged) if _agree(other, request))
            if (place := places.setdefault(name, next(fitting, len(merged)))) == len(merged):
                merged.append(request)
            merged[place] = _joined(merged[place], request)
        readings, memo = [], Memo()
        for request in merged:
            try:
                loaded = load(data, request, found := list[Diagnostic]())
            except InputError as error:
                if place_in_protocol := _place_of(error.unknown, protocol, wanted):
                    raise InputError(f"In {place_in_protocol}: {error}") from error
                raise
            if not across.in_parts():
                columns = {name: _own_copy(column) for name, column in loaded.columns.items()}
                loaded = replace(loaded, columns=columns, memo=memo)
            readings.append(Reading(loaded, found))
        specs = {entry.name: entry.plan.spec for entry in protocol.entries}
        return cls(
            {name: readings[place] for name, place in places.items()},
            {name: spec.request(protocol.file_options) for name, spec in specs.items()},
            frozenset(name for spec in specs.values() for name in spec.stored(spec.outcomes)),
            memo,
        )

    def of(self, entry: Entry, with_every_clue: bool) -> tuple[Loaded, list[Diagnostic]]:
        """Unused columns show what a row is. To search them all once is enough."""
        reading, request = self.readings[entry.name], self.requests[entry.name]
        whole = reading.loaded
        unused = [name for name in whole.columns if name not in request.columns]
        others = whole.others if with_every_clue else {}
        if not across.in_parts():
            others = dict(whole.others) | {
                name: pd.Series(as_numbers(whole.columns[name]))
                for name in unused
                if name not in self.outcomes or is_telling(name)
            }
            others = {k: own for k, own in others.items() if with_every_clue or is_telling(k)}
        loaded = replace(
            whole,
            columns={name: whole.columns[name] for name in request.columns},
            request=request,
            others=others,
        )
        return loaded, [each for each in reading.diagnostics if each.subject not in unused]

    def check_expressions(self, protocol: Protocol) -> None:
        """A derived column that hides a stored one, or a criterion that is none, fails at once."""
        checked = set()
        for entry in protocol.entries:
            spec = entry.plan.spec
            key = repr((spec.derive, spec.subset, [k for k in spec.derive if k in spec.used]))
            # An analysis over time sorts its rows first.
            if key not in checked and not spec.needs.outcome.over_time:
                checked.add(key)
                with located(entry.place):
                    table = with_derived(Table.of(self.of(entry, False)[0]), spec, [])
                    for source in spec.subset.values():
                        holds(table, source, [])

    def _bytes(self) -> Iterator[bytes]:
        columns = {k: v for own in self.readings.values() for k, v in own.loaded.columns.items()}
        for name, column in sorted(columns.items()):
            yield repr((name, column.levels if isinstance(column, Factor) else ())).encode()
            # In single precision, since a table that is saved as text may lose its last digit.
            with np.errstate(over="ignore"):
                values = as_numbers(column).astype("<f4") + np.float32(0)
            yield np.where(np.isnan(values), np.nan, values).astype("<f4").tobytes()

    def checksum(self) -> str:
        """Of the columns that the protocol names, as they were read."""

        def of_part() -> str:
            digest = hashlib.sha256()
            for own in self._bytes():
                digest.update(own)
            return digest.hexdigest()

        first, *others = across.gather(of_part)
        return "sha256:" + (
            hashlib.sha256("".join(others).encode()).hexdigest() if others else first
        )
