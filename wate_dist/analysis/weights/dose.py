"""Weights under which a continuous dose is unrelated to the covariates."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import pandas as pd

from wate_dist.analysis import given as parse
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
from wate_dist.results.records import BALANCED
from wate_dist.stats.effects.dose import Decorrelated, DensityRatio, correlations
from wate_dist.stats.effects.weights import Weights
from wate_dist.tables.expressions.matrices import check_width

ENTROPY = Reference(
    "Vegetabile BG, Griffin BA, Coffman DL, Cefalu M, Robbins MW, McCaffrey DF",
    "Nonparametric estimation of population average dose-response curves using entropy balancing "
    "weights for continuous exposures",
    "Health Serv Outcomes Res Methodol. 2021;21(1):69-110",
)
DENSITIES = Reference(
    "Naimi AI, Moodie EEM, Auger N, Kaufman JS",
    "Constructing inverse probability weights for continuous exposures: a comparison of methods",
    "Epidemiology. 2014;25(2):292-299",
)
_NO_VARIANCE = 0.25  # the R^2 from which even normal data give weights of infinite variance
_REMEDY = "Use a simpler curve or fewer covariates, or keep a narrower range of doses with subset."


def _balance(layout: Layout, weights: Weights) -> pd.DataFrame:
    both = [correlations(layout.sample, w) for w in (layout.sample.weights, weights.w[0])]
    index = pd.Index(layout.column_names[1:], name="covariate", dtype=str)
    table = pd.DataFrame(np.transpose(both), index, ["unweighted", "ATE"])
    return table[np.ptp(layout.sample.columns[1:], axis=1) > 0]


def _about_balance(balance: pd.DataFrame) -> Iterator[Diagnostic]:
    sizes = balance["ATE"].abs().round(2).sort_values(ascending=False, kind="stable")
    if named := listing((f"{k!r} ({v:.2f})" for k, v in sizes[sizes > BALANCED].items()), 3):
        yield Diagnostic(
            "imbalance",
            f"After weighting, the correlation with the dose is over {BALANCED} for {named}. If "
            "that is a confounder, some bias may remain. Use weighting='ebal' with it in the "
            "weights' model, and the dose itself in the curve.",
        )


class _OfDose(WeightingMethod):
    noun: ClassVar[str]

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self.models = {"propensity": given.read("propensity", parse.formula)}

    def check(self, spec: Spec) -> None:
        if spec.estimands != ["ATE"]:
            raise InputError("A dose's curve describes all patients. Leave estimands out.")

    @abstractmethod
    def weigh(self, layout: Layout, found: list[Diagnostic]) -> Weights: ...

    @abstractmethod
    def sentence(self, on: str) -> Sentence: ...

    def fit(self, layout: Layout) -> Fitted:
        found: list[Diagnostic] = []
        with np.errstate(all="ignore"):
            weights = self.weigh(layout, found)
        arms, balance = range(len(layout.arms.labels)), _balance(layout, weights)
        heavy = (checks.few_carry_the_arm(layout, weights, arm, 0) for arm in arms)
        found += [
            *checks.extreme_weights(list(filter(None, heavy)), _REMEDY),
            *_about_balance(balance),
        ]
        on = layout.terms_of(layout.models["propensity"])
        size = weights.w.sum() ** 2 / (weights.w**2).sum()
        description = WeightsDescription(
            sentences=[self.sentence(terms.on(layout, on))],
            printed=[f"The weights are by {self.noun}, with an effective size of {size:,.1f}."],
            names={"ATE": self.noun},
            terms=on,
        )
        return Fitted(weights, description, found, balance=balance)


class DoseEntropy(_OfDose):
    name, title, noun = "ebal", "entropy balancing", "entropy balancing"

    def weigh(self, layout: Layout, found: list[Diagnostic]) -> Weights:
        columns, of_curve = layout.models["propensity"], len(layout.sample.outcomes) - 1
        check_width({"the curve's terms times the covariates": of_curve * len(columns)})
        weights = Decorrelated(layout.sample, columns)
        if not weights.model.fit.is_balanced:
            raise InputError(
                "No weights make the dose unrelated to the covariates: some kinds of patient never "
                f"have some doses, or there are too few rows for {of_curve * len(columns):,} "
                f"conditions. {_REMEDY}"
            )
        return weights

    def sentence(self, on: str) -> Sentence:
        return Sentence(
            f"Weights came from entropy balancing {on}. They kept the means of those terms and of "
            "the curve's terms, and made each of the former uncorrelated with each of the latter.",
            (ENTROPY,),
        )


class DoseScore(_OfDose):
    name, title = "gps", "the generalized propensity score"
    noun = "generalized propensity score weighting"

    def weigh(self, layout: Layout, found: list[Diagnostic]) -> Weights:
        weights = DensityRatio(layout.sample, layout.models["propensity"])
        if not (weights.explained < 1 - 1e-9 and np.isfinite(weights.w).all()):
            raise InputError(
                "The covariates determine the dose, so no weights can part them. Remove those that "
                "follow from the dose."
            )
        if weights.explained >= _NO_VARIANCE:
            found.append(
                Diagnostic(
                    "dose_weights_unbounded",
                    f"The covariates explain {weights.explained:.0%} of the dose's variance. From "
                    f"{_NO_VARIANCE:.0%} on, these weights have no finite variance, so the curve "
                    "is unstable and its intervals are too narrow. Use weighting='ebal'.",
                )
            )
        return weights

    def sentence(self, on: str) -> Sentence:
        return Sentence(
            "Each weight was the dose's marginal normal density, over its normal density from a "
            f"linear regression {on}.",
            (DENSITIES,),
        )
