"""A randomized trial. Every patient had the same chance of each arm, so no score is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import randomization
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.pooling import pool
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, WeightingMethod, Work
from wate_dist.errors import InputError
from wate_dist.results.description import WeightsDescription
from wate_dist.results.records import Unadjusted
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.weighting import KnownShares


@dataclass(frozen=True)
class _WithoutCovariates(Evidence):
    analysis: Analysis
    length: int  # of the user's table

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        analyses = [part.analysis for part in parts]
        return replace(self, analysis=pool(analyses, self.length, imputed=True))

    def compute(self) -> None:
        self.analysis.summary.baseline.get()

    def record(self, analysis: Analysis) -> Unadjusted:
        assert self.analysis.estimated
        return Unadjusted(Frames(self.analysis, self.analysis.estimated).effects())


class Randomized(WeightingMethod):
    title, chosen_by, is_fitted = "randomization", ("randomization",), False
    refuses: ClassVar[dict[str, str]] = dict.fromkeys(
        ("propensity", "trim"), "a trial has no propensity score model"
    )

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self.blocked = given.read("randomization", randomization.read) == "blocks"
        outcome.adjust_for_precision(given)
        self._outcome = outcome

    def check(self, spec: Spec) -> None:
        if spec.estimands != ["ATE"]:
            raise InputError(
                "In a randomized trial every estimand is the ATE. Leave estimands out."
            )

    def fit(self, layout: Layout) -> Fitted:
        adjusted = self._outcome.augmented
        description = WeightsDescription(
            sentences=list(randomization.sentences(layout)),
            printed=["The treatment was randomized, so there is no propensity score."],
            names={"ATE": "covariate adjustment" if adjusted else "randomization"},
            reweights=False,
        )
        return Fitted(
            KnownShares.of(layout.sample),
            description,
            [*randomization.about_errors(layout)],
        )

    def evidence(
        self, layout: Layout, fitted: Fitted, estimates: Sequence[Estimate], work: Work
    ) -> tuple[Evidence, ...]:
        if not work.outcome.augmented:
            return ()
        effects = work.outcome.unadjusted().effects(layout, fitted.weights, work.reference)
        assert effects
        analysis = self.finish(layout, fitted, replace(effects, evidence=()), work, [])
        return (_WithoutCovariates(analysis, len(layout.table.index)),)
