"""Treatment weights that the table holds, which are treated as known."""

from typing import ClassVar

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.choice import ForImputation
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.weights import extreme_weights, few_carry_the_arm
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, WeightingMethod
from wate_dist.errors import InputError
from wate_dist.results.description import Sentence, WeightsDescription
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.known import KnownWeights
from wate_dist.stats.tilts import Everyone, OneArm, Words
from wate_dist.tables.columns import Numbers

_UNNAMED = Everyone("WATE", words=Words(population="the weighted population"))


def _in_target(layout: Layout, factors: Floats) -> Floats:
    """Where the estimand does not say who is in its population, the weighted arms stand for it."""
    (tilt,), sample = layout.spec.procedure.estimands, layout.sample
    if isinstance(tilt, OneArm):
        return 1.0 * sample.z[tilt.arm]
    return np.ones(sample.n) if tilt.name == "ATE" else factors


class SuppliedWeights(WeightingMethod):
    title, chosen_by = "supplied weights", ("weights",)
    default_estimands = (_UNNAMED,)
    works_in_parts = True
    refuses: ClassVar[dict[str, str]] = {
        "propensity": "nothing is fitted for them",
        "trim": "they have no propensity score. To limit extreme weights, use truncate",
    }

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self._column = given.read("weights", parse.column)
        self.roles = {"weights": self._column}
        self.refusals["boot1"] = "it refits the weights, and these were made elsewhere"

    def check(self, spec: Spec) -> None:
        if len(spec.estimands) > 1:
            raise InputError(
                "One column of weights has one estimand. Name the one that they were made for, or "
                "leave estimands out."
            )
        if self._column == spec.sample_weights:
            raise InputError(
                f"{self._column!r} is given as both weights and sample_weights, which are "
                "multiplied. Leave one out."
            )

    def for_imputation(self, table: Table) -> ForImputation:
        return ForImputation({self._column: Numbers(np.log(table.numbers(self._column)))})

    def fit(self, layout: Layout) -> Fitted:
        factors = layout.table.numbers(self._column)[layout.order]
        weights = KnownWeights(layout.sample, factors, _in_target(layout, factors))
        name = layout.labels.name(self._column)
        description = WeightsDescription(
            sentences=[
                Sentence(f"The weights ({name}) were made beforehand, and were treated as known.")
            ],
            printed=[f"The weights come from {self._column}, and are treated as known."],
            names={layout.spec.estimands[0]: "weighting"},
            is_estimated=False,
        )
        arms = range(len(layout.arms.labels))
        heavy = filter(None, (few_carry_the_arm(layout, weights, arm, 0) for arm in arms))
        found = across.findings(lambda: extreme_weights(list(heavy), "Consider truncate."))
        return Fitted(weights, description, found)
