"""Weights that balance the covariates' means exactly: entropy balancing, IPT and CBPS."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.diagnostics import weights as checks
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, WeightingMethod
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.references import Reference
from wate_dist.results.description import Sentence, WeightsDescription
from wate_dist.stats import across
from wate_dist.stats.effects.balancing import BalancingScore, Calibrated
from wate_dist.stats.effects.stacked import Stacked
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.estimands import Tilt
from wate_dist.stats.models.calibration import BALANCED
from wate_dist.stats.models.scores import fit_scores
from wate_dist.stats.tilts import OneArm

ENTROPY_BALANCING = Reference(
    "Hainmueller J",
    "Entropy balancing for causal effects: a multivariate reweighting method to produce balanced "
    "samples in observational studies",
    "Polit Anal. 2012;20(1):25-46",
)
TILTING = Reference(
    "Graham BS, Pinto CCDX, Egel D",
    "Inverse probability tilting for moment condition models with missing data",
    "Rev Econ Stud. 2012;79(3):1053-1079",
)
CBPS = Reference(
    "Imai K, Ratkovic M",
    "Covariate balancing propensity score",
    "J R Stat Soc Series B. 2014;76(1):243-263",
)
_REMEDY = "Balance fewer terms, or use the ATO, which a logistic score balances exactly."


def _about(layout: Layout, weights: Weights, parts: tuple[Weights, ...]) -> Iterator[Diagnostic]:
    cells = np.ndindex(len(parts), len(layout.arms.labels))
    heavy = (checks.few_carry_the_arm(layout, weights, arm, t) for t, arm in cells)
    yield from checks.extreme_weights(list(filter(None, heavy)), _REMEDY)
    for name, part in zip(layout.spec.estimands, parts, strict=True):
        if isinstance(part, Calibrated):
            yield from checks.about_weightless(layout, part, name)


class _Balancing(WeightingMethod):
    reference: ClassVar[Reference]
    estimands: ClassVar[tuple[str, ...]] = ("ATE", "ATT", "ATC")
    default_estimands: ClassVar[tuple[str, ...]] = ("ATE", "ATT")
    floor: ClassVar[float] = 0  # of the ATE's weights
    refuses: ClassVar[dict[str, str]] = {
        "trim": "these weights have no single propensity score. To avoid extreme weights, use "
        "the ATO"
    }

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self.models = {"propensity": given.read("propensity", parse.formula)}

    def check(self, spec: Spec) -> None:
        if others := [name for name in spec.estimands if name not in self.estimands]:
            raise InputError(
                f"weighting={self.name!r} is defined for {listing(self.estimands)}, and not for "
                f"{listing(others)}. For those, leave weighting out."
            )

    def _for_estimand(self, layout: Layout, tilt: Tilt) -> Weights:
        sample, columns = layout.sample, layout.models["propensity"]
        if isinstance(tilt, OneArm):
            weights = Calibrated.fit(sample, columns, sample.z[tilt.arm], 0)
        else:
            weights = Calibrated.fit(sample, columns, np.ones(sample.n, bool), self.floor)
        checks.check_calibration(layout, weights, f"the {tilt.name}", _REMEDY)
        return weights

    def _how(self, tilt: Tilt, layout: Layout) -> str:
        if isinstance(tilt, OneArm):
            focal = layout.labels.group(layout.arms.labels[tilt.arm])
            return (
                f"{focal} kept its weights, and each other group got weights that were log-linear "
                "in those terms and reproduced its means"
            )
        form = "1 plus a log-linear function of" if self.floor else "log-linear in"
        return f"each group's weights were {form} those terms, and reproduced their overall means"

    def _sentences(self, layout: Layout) -> Iterator[Sentence]:
        on = terms.on(layout, layout.terms_of(layout.models["propensity"]))
        yield Sentence(f"Weights were estimated by {self.title} {on}.", (self.reference,))
        for tilt in layout.spec.procedure.estimands:
            yield Sentence(f"For the {tilt.name}, {self._how(tilt, layout)}.")

    def _name(self, tilt: Tilt, layout: Layout) -> str:
        if isinstance(tilt, OneArm):
            return f"{self.title} to {layout.labels.group(layout.arms.labels[tilt.arm])}"
        return self.title

    def fit(self, layout: Layout) -> Fitted:
        tilts = layout.spec.procedure.estimands
        with np.errstate(all="ignore"):  # whatever is not finite counts as unbalanced
            parts = tuple(across.each(lambda tilt: self._for_estimand(layout, tilt), tilts))
        weights = Stacked(parts) if len(parts) > 1 else parts[0]
        description = WeightsDescription(
            sentences=list(self._sentences(layout)),
            printed=[f"The weights come from {self.title}."],
            names={tilt.name: self._name(tilt, layout) for tilt in tilts},
            terms=layout.terms_of(layout.models["propensity"]),
        )
        found = across.findings(_about, layout, weights, parts)
        scores = next((part.scores.e for part in parts if isinstance(part, Weighting)), None)
        return Fitted(weights, description, found, scores)


class EntropyBalancing(_Balancing):
    name, title, reference = "ebal", "entropy balancing", ENTROPY_BALANCING
    works_in_parts = True


class InverseProbabilityTilting(_Balancing):
    name, title, reference = "ipt", "inverse probability tilting", TILTING
    floor = 1
    works_in_parts = True


class CovariateBalancingScore(_Balancing):
    name, title, reference = "cbps", "covariate balancing propensity score weighting", CBPS
    estimands, default_estimands = ("ATE", "ATT", "ATC", "ATO"), ("ATE", "ATT", "ATO")
    works_in_parts = True

    def check_arms(self, spec: Spec, arms: Arms) -> None:
        if arms.several and spec.estimands != ["ATT"]:
            raise InputError(
                "With three or more arms, weighting='cbps' is defined for the ATT only. For the "
                "ATE use weighting='ipt', and for the ATO leave weighting out."
            )

    def _for_estimand(self, layout: Layout, tilt: Tilt) -> Weights:
        sample, columns = layout.sample, layout.models["propensity"]
        if isinstance(tilt, OneArm):
            return super()._for_estimand(layout, tilt)
        if tilt.name == "ATE":
            weights = BalancingScore.fit(sample, columns)
            if not (np.abs(weights.gaps) <= BALANCED).all():
                everywhere = sample.z[1], 0
                raise checks.infeasible(layout, columns, *everywhere, "the ATE", _REMEDY)
            return weights
        if (scores := fit_scores(sample, columns)).lack_overlap:
            remedy = "Remove covariates that follow from the treatment."
            raise checks.infeasible(layout, columns, sample.z[1], 0, "the ATO", remedy)
        return Weighting(scores, (tilt,))

    def _how(self, tilt: Tilt, layout: Layout) -> str:
        if isinstance(tilt, OneArm):
            return super()._how(tilt, layout)
        if tilt.name == "ATO":
            return "the weights were overlap weights from an ordinary logistic regression"
        return (
            "the weights were inverse probabilities from a just-identified logistic model, whose "
            "coefficients made the groups' weighted totals of those terms equal"
        )

    def _name(self, tilt: Tilt, layout: Layout) -> str:
        return "overlap weighting" if tilt.name == "ATO" else super()._name(tilt, layout)
