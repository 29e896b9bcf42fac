"""The results of a protocol as plain data, which its manuscript reads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, NoReturn

import pandas as pd

from wate_dist.errors import Diagnostic, InputError, listing, printable, unknown
from wate_dist.results.collection import Results
from wate_dist.results.data import ResultData
from wate_dist.results.negative_controls import calibrated, leading_effects, systematic_errors
from wate_dist.stats.status import Status

Role = Literal["outcome", "negative_control", "subgroup", "sensitivity"]
_KEYS = ("role", "analysis", "estimand", "subgroup", "arm", "versus", "measure", "time", "method")
_FIGURES = ("estimate", "se", "ci_low", "ci_high", "p_value", "ess")


@dataclass(frozen=True)
class Part:
    """One analysis."""

    role: Role
    name: str
    result: ResultData | None
    message: str = ""  # why it has no result
    competing: ResultData | None = None  # the same analysis of the events that compete
    nested: tuple[
        str, ...
    ] = ()  # earlier outcomes whose events include its own, or lie within them


class Source(NamedTuple):
    """The protocol, with the place and the checksum of its data."""

    keys: dict[str, Any]
    yaml: str


class _NoResultError(InputError, KeyError):
    def __str__(self) -> str:
        return printable(str(self.args[0]))


def table_of(parts: Sequence[Part]) -> pd.DataFrame:
    failure = pd.DataFrame({"status": [Status.NOT_ESTIMABLE.label]})
    tables = [
        (part.result.table if part.result else failure).assign(
            role=part.role, analysis=part.name, message=part.message
        )
        for part in parts
    ]
    table = pd.concat(tables, ignore_index=True)
    keys = [key for key in _KEYS if key in table or key in ("estimand", "method")]
    return table.reindex(columns=[*keys, *_FIGURES, "status", "message"])


def diagnostics_of(parts: Sequence[Part]) -> Iterator[Diagnostic]:
    """Each is given once, and says where it arose, unless that is everywhere."""
    places: dict[Diagnostic, list[str]] = {}
    for part in parts:
        failure = Diagnostic("analysis_failed", f"There is no estimate. {part.message}")
        for own in part.result.diagnostic_records if part.result else [failure]:
            own = replace(own, message=own.message.removeprefix("In all rows together: "))
            places.setdefault(own, []).append(repr(part.name))
        for own in part.competing.diagnostic_records if part.competing else ():
            if repr(part.name) not in places.setdefault(own, []):
                places[own].append(f"the events that compete with {part.name!r}")
    for own, names in places.items():
        where = "" if len(names) >= len(parts) > 1 else f"In {listing(names, 5)}: "
        yield replace(own, message=where + own.message)


class ProtocolData(Results[Any]):
    def __init__(
        self,
        parts: Sequence[Part],
        title: str | None = None,
        source: Source | None = None,
        diagnostics: Sequence[Diagnostic] = (),
    ) -> None:
        super().__init__("analysis", {p.name: p.result or Status.NOT_ESTIMABLE for p in parts})
        self.parts, self.title, self.source = list(parts), title, source
        self.own_diagnostics = tuple(diagnostics)  # which are about no one analysis

    def __missing__(self, name: str) -> NoReturn:
        if part := next((part for part in self.parts if part.name == name), None):
            raise _NoResultError(f"The analysis {name!r} has no result. {part.message}")
        raise _NoResultError(str(unknown("analysis", name, self.statuses)))

    @cached_property
    def diagnostic_records(self) -> tuple[Diagnostic, ...]:
        return (*self.own_diagnostics, *diagnostics_of(self.parts))

    @property
    def table(self) -> pd.DataFrame:
        """Every analysis's `table`, after its `role` and `analysis`. A failure has a `message`."""
        return table_of(self.parts)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all analyses, as text."""
        return tuple(printable(diagnostic.message) for diagnostic in self.diagnostic_records)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each warning, with its `code` and its `message`."""
        codes = [diagnostic.code for diagnostic in self.diagnostic_records]
        return pd.DataFrame({"code": codes, "message": self.warnings}, dtype=str)

    def effects_of(self, role: Role) -> pd.DataFrame:
        results = {p.name: p.result for p in self.parts if p.role == role and p.result}
        return leading_effects(results)

    @property
    def negative_controls(self) -> pd.DataFrame:
        """Each control's effect, as a ratio where it has one, and whether it `excludes_null`."""
        return self.effects_of("negative_control")

    @property
    def systematic_error(self) -> pd.DataFrame:
        """The `mean` and `sd` of the bias, for each kind of effect with ten controls or more."""
        return systematic_errors(self.negative_controls)

    @property
    def calibrated(self) -> pd.DataFrame:
        """The outcomes' effects of those kinds, beside intervals that allow for that bias."""
        return calibrated(self.effects_of("outcome"), self.systematic_error)
