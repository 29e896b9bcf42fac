"""What to compute from a sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from wate_dist import checks
from wate_dist.stats.estimands import PAPER_ESTIMANDS, Tilt, parse_estimands
from wate_dist.stats.methods import MAX_RESAMPLES, SPREADS, WILD, parse_methods
from wate_dist.stats.scales import SCALES


@dataclass(frozen=True)
class Procedure:
    estimands: tuple[Tilt, ...]
    methods: tuple[str, ...]
    resamples: int = 200
    spread: str = "default"
    scale: str = "difference"

    @classmethod
    def parse(
        cls, given: Mapping[str, Any], refusals: Mapping[str, str], replicated: bool = False
    ) -> Self:
        named = PAPER_ESTIMANDS if given["estimands"] is None else given["estimands"]
        estimands = parse_estimands(named)
        for tilt in estimands:
            if tilt.other_populations():
                reason = f"it needs an outcome model, and {tilt.name} has none"
                refusals = {**dict.fromkeys(WILD, reason), **refusals}
        return cls(
            estimands,
            parse_methods(given["methods"], refusals, replicated),
            checks.whole_number("resamples", given["resamples"], 2, MAX_RESAMPLES),
            checks.choice("spread", given["spread"], SPREADS),
            checks.choice("scale", given.get("scale", "difference"), SCALES),
        )

    @property
    def closed_form(self) -> str:
        """The one behind tests and curves, which no bootstrap gives."""
        if {"jack", "jack_skew"} & set(self.methods):
            return "jack"
        return (
            "sand_known" if {"sand", "sand_known"} & set(self.methods) == {"sand_known"} else "sand"
        )

    def describe(self) -> dict[str, Any]:
        return {
            "estimands": [estimand.name for estimand in self.estimands],
            "methods": list(self.methods),
            "resamples": self.resamples,
            "spread": self.spread,
            "scale": self.scale,
        }
