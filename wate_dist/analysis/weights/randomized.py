"""In a trial every patient had the same chance of each arm, so no score is fitted."""

from typing import ClassVar

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, WeightingMethod
from wate_dist.errors import InputError
from wate_dist.results.description import WeightsDescription
from wate_dist.stats.effects.weighting import KnownShares


class Randomized(WeightingMethod):
    title = "randomization"
    refuses: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("propensity", "trim"), "a trial has no propensity score model"),
        "truncate": "a trial has no weights",
    }

    def check(self, spec: Spec) -> None:
        if spec.estimands != ["ATE"]:
            raise InputError(
                "In a randomized trial every estimand is the ATE. Leave estimands out."
            )

    def fit(self, layout: Layout) -> Fitted:
        description = WeightsDescription(
            sentences=[],
            printed=["The treatment was randomized, so there is no propensity score."],
            names={"ATE": "covariate adjustment" if layout.spec.augmented else "randomization"},
            is_estimated=False,
        )
        return Fitted(KnownShares.of(layout.sample), description)
