"""What a check of one crossing returns."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self


class Finding(NamedTuple):
    what: str  # the same in any data set that shows it
    detail: str


@dataclass(frozen=True)
class Checked:
    findings: list[Finding]
    comparisons: int
    measured: dict[str, float] = field(default_factory=dict)

    def confirmed_by(self, second: Self) -> Self:
        """Thousands of comparisons stray now and then. A fault strays again on new data."""
        first = {finding.what for finding in self.findings}
        return replace(self, findings=[each for each in second.findings if each.what in first])
