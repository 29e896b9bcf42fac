"""A protocol's results as they may be published, sorted by their place in the manuscript."""

import math
from dataclasses import dataclass, replace
from typing import Self

from wate_dist.errors import printable
from wate_dist.reporting.analysis.disclosure import disclosed, without_numbers
from wate_dist.reporting.analysis.effects import events_by
from wate_dist.results.data import ResultData
from wate_dist.results.protocol import Part, ProtocolData, Role


def _differs_by_few(own: ResultData, other: ResultData) -> bool:
    """In some arm's events, in all or by a horizon that both have."""
    times = {each.time for each in own.measures} & {each.time for each in other.measures}
    for time in (math.nan, *times):
        first, second = events_by(own, time) or {}, events_by(other, time) or {}
        gaps = (abs(first[arm] - second[arm]) for arm in first.keys() & second.keys())
        if any(0 < gap < (own.labels.smallest_cell or 0) for gap in gaps):
            return True
    return False


def _disclosed(part: Part, true: ProtocolData, is_guarded: bool) -> Part:
    own = part.result
    reveals = bool(own and any(_differs_by_few(own, true[name]) for name in part.nested))
    return replace(
        part,
        result=own and disclosed(own, withhold_all=reveals),
        competing=part.competing and disclosed(part.competing),
        message=without_numbers(part.message) if is_guarded else part.message,
    )


def whole(result: ResultData) -> ResultData:
    return result.overall or result


@dataclass(frozen=True)
class Paper:
    results: ProtocolData
    is_guarded: bool  # by `smallest_cell`

    @classmethod
    def of(cls, true: ProtocolData) -> Self:
        is_guarded = any(result.labels.smallest_cell for result in true.values())
        is_guarded |= bool(true.source and true.source.keys.get("smallest_cell"))
        parts = [_disclosed(part, true, is_guarded) for part in true.parts]
        return cls(ProtocolData(parts, true.title, true.source, true.own_diagnostics), is_guarded)

    def of_role(self, role: Role) -> list[Part]:
        return [part for part in self.results.parts if part.role == role]

    def estimated(self, role: Role) -> dict[str, ResultData]:
        return {
            printable(part.name): whole(part.result) for part in self.of_role(role) if part.result
        }

    @property
    def lead(self) -> ResultData:
        """The primary analysis; or, if that failed, the first that did not."""
        return whole(next(iter(self.results.values())))

    @property
    def by_subgroup(self) -> list[Part]:
        """With a primary result that was made apart, and has subgroups of its own."""
        first = self.results.parts[0]
        return [first] * bool(first.result and first.result.by) + self.of_role("subgroup")
