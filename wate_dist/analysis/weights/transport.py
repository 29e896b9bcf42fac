"""Weights that carry each arm of a study to a target population."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.designs.sources import about_sources
from wate_dist.analysis.diagnostics import weights as checks
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, WeightingMethod
from wate_dist.errors import Diagnostic, InputError, counted, explained_by
from wate_dist.references import Reference
from wate_dist.results.description import Sentence, WeightsDescription
from wate_dist.stats.effects.balancing import Calibrated
from wate_dist.stats.effects.transport import Transported
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.tilts import Everyone

TRANSPORT = Reference(
    "Dahabreh IJ, Robertson SE, Steingrimsson JA, Stuart EA, Hernan MA",
    "Extending inferences from a randomized trial to a new target population",
    "Stat Med. 2020;39(14):1999-2014",
)
MATCHING = Reference(
    "Signorovitch JE, Wu EQ, Yu AP, et al",
    "Comparative effectiveness without head-to-head trials: a method for matching-adjusted "
    "indirect comparisons applied to psoriasis treatment with adalimumab or etanercept",
    "Pharmacoeconomics. 2010;28(10):935-945",
)
_REMEDY = "Narrow the target to patients who could have been in the study, or use fewer covariates."
_ONE_ROW = Diagnostic(
    "target_of_summaries",
    "The target is one row, which was taken as a single patient. If it holds published "
    "means, give them as a mapping, or set weighting='ebal' and estimator='hajek'. Otherwise the "
    "effect is that in the average patient, and not the average effect.",
)


class ToTarget(WeightingMethod, ABC):
    title, default_estimands = "a target population", (Everyone("TATE"),)
    refuses: ClassVar[dict[str, str]] = {
        "trim": "leaving patients out of the study would not narrow the target. Narrow that table"
    }

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self.models = {"participation": given.read("participation", parse.formula)}
        self.refusals = {}  # the design has its own reason against the wild bootstraps

    def check(self, spec: Spec) -> None:
        if spec.estimands != ["TATE"]:
            raise InputError("With target, the estimand is the TATE. Leave estimands out.")

    def includes_study(self, layout: Layout) -> bool:
        return bool(layout.outside and layout.outside.includes_study)

    def what_a_weight_is(self, layout: Layout) -> str:
        inverse = "inverse probability" if self.includes_study(layout) else "inverse odds"
        return f"Each weight was the {inverse} of being in the study"

    def described(
        self, layout: Layout, weights: Weights, sentences: list[Sentence], found: list[Diagnostic]
    ) -> Fitted:
        count = layout.sample.n - len(layout.order)
        arms = range(len(layout.arms.labels))
        heavy = (checks.few_carry_the_arm(layout, weights, arm, 0) for arm in arms)
        found += checks.extreme_weights(list(filter(None, heavy)), _REMEDY)
        given = f"{counted(count, 'row')} of another table"
        given += ", and the rows of the study" if self.includes_study(layout) else ""
        assert layout.outside
        if layout.outside.is_known:
            given = "known by its means" if layout.spec.needs.design.by_means else f"known: {given}"
        description = WeightsDescription(
            sentences=sentences,
            printed=[f"The target population is {given}."],
            target_is_known=layout.outside.is_known,
            names={"TATE": "weighting to the target population"},
            populations={"TATE": "the target population"},
            target_size=layout.sample.n if self.includes_study(layout) else count,
        )
        scores = None
        if isinstance(weights, Transported) and weights.scores and "propensity" in self.models:
            scores = weights.scores.e[:, : len(layout.order)]
        return Fitted(weights, description, found, scores)


class _Parametric(ToTarget):
    @abstractmethod
    def weigh(self, layout: Layout, found: list[Diagnostic]) -> Weights: ...

    @abstractmethod
    def sentences(self, layout: Layout, on: str) -> Iterator[Sentence]:
        """`on` names the terms of the model of being in the study."""

    def fit(self, layout: Layout) -> Fitted:
        count, found = layout.sample.n - len(layout.order), list[Diagnostic]()
        # Only balancing weights with no outcome model need no more of the target than its means.
        if count == 1 and (layout.spec.augmented or not isinstance(self, BalancedToTarget)):
            found.append(_ONE_ROW)
        with explained_by(found):
            weights = self.weigh(layout, found)
        on = terms.on(layout, layout.terms_of(layout.models["participation"]))
        return self.described(layout, weights, list(self.sentences(layout, on)), found)


class ByParticipation(_Parametric):
    name = "logistic"

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        if not given.design.randomized:
            self.models["propensity"] = given.read("propensity", parse.formula)

    def _score_columns(self, layout: Layout) -> tuple[int, ...]:
        """With none, the score is known."""
        columns = (*layout.models.get("propensity", ()), *layout.models.get("source", ()))
        return tuple(dict.fromkeys(columns))

    def weigh(self, layout: Layout, found: list[Diagnostic]) -> Weights:
        sample, columns = layout.sample, layout.models["participation"]
        weights = Transported.fit(
            sample, columns, self._score_columns(layout), self.includes_study(layout)
        )
        if count := weights.without_counterpart:
            names = checks.culprits(layout, columns, ~sample.in_an_arm, slice(0, len(layout.order)))
            raise InputError(
                f"Nobody in the study is like {counted(count, 'row')} of the target, least of all "
                f"in {names}. Check that both tables have the same units and codes. {_REMEDY}"
            )
        if weights.scores and weights.scores.lack_overlap:
            raise InputError(
                "Complete separation: the covariates or the source predict the treatment exactly. "
                "Remove covariates that follow from the treatment."
            )
        return weights

    def sentences(self, layout: Layout, on: str) -> Iterator[Sentence]:
        yield Sentence(
            f"{self.what_a_weight_is(layout)}, from a logistic regression "
            f"{on}, divided by the probability of the treatment that was received.",
            (TRANSPORT,),
        )
        if columns := self._score_columns(layout):
            kind = "multinomial logistic" if layout.arms.several else "logistic"
            on = terms.on(layout, layout.terms_of(columns))
            yield Sentence(f"That probability came from a {kind} regression in the study, {on}.")
        yield from about_sources(layout)


class BalancedToTarget(_Parametric):
    name = "ebal"

    def check(self, spec: Spec) -> None:
        super().check(spec)
        if "source" in spec.columns_by_role:
            raise InputError(
                "source cannot be used with weighting='ebal', which has no score in which to allow "
                "for each source's own share of treated patients. Leave weighting out."
            )

    def weigh(self, layout: Layout, found: list[Diagnostic]) -> Weights:
        sample, columns = layout.sample, layout.models["participation"]
        in_target = self.includes_study(layout) | ~sample.in_an_arm
        with np.errstate(all="ignore"):
            balanced = Calibrated.fit(sample, columns, in_target, 0)
        checks.check_calibration(layout, balanced, "the target", _REMEDY)
        found += checks.about_weightless(layout, balanced, "TATE")
        return balanced

    def sentences(self, layout: Layout, on: str) -> Iterator[Sentence]:
        yield Sentence(f"Each group was weighted to the target's means by entropy balancing {on}.")
        if layout.spec.needs.design.by_means:
            yield Sentence("This is the weighting of a matching-adjusted comparison.", (MATCHING,))
