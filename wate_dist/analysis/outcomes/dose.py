"""The mean outcome as a curve in a continuous dose. The doses that are compared stand as arms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import MAX_ARMS, Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative.expressions import InWords
from wate_dist.analysis.outcomes.base import Effects, Stages
from wate_dist.analysis.outcomes.mean import Mean
from wate_dist.analysis.pooling import stacked
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.results.description import Sentence
from wate_dist.results.records import DoseResponse
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.dose import DoseCurve
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.inference import CLOSED_FORMS, influences
from wate_dist.stats.models.families import Family
from wate_dist.stats.sample import Sample
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.pooling import rubin
from wate_dist.tables.columns import Numbers, as_number
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.matrices import at_further_rows, columns_of
from wate_dist.tables.expressions.nodes import as_typed
from wate_dist.tables.expressions.values import Scope
from wate_dist.tables.missing_codes import about_extremes

_POINTS, _ENDS = 41, (0.05, 0.95)  # of the band, and the quantiles between which it is drawn
_MANY_ZEROS = 0.1
_FAR = 0.5  # standard deviations from the nearest patient
_GROUPS = "Each mean is the curve's height at that dose, and n counts those whose dose is nearest."


def _doses(key: str, given: Any) -> tuple[float, ...]:
    numbers = (as_number(own) if isinstance(own, str) else own for own in checks.as_list(given))
    doses = tuple(dict.fromkeys(checks.number(f"Each of {key}", own) for own in numbers))
    if given is not None and not 2 <= len(doses) <= MAX_ARMS:
        raise InputError(f"Give 2 to {MAX_ARMS} different {key}. result.curve has the rest.")
    return doses


def _quartiles(dose: Floats) -> tuple[float, ...]:
    """Rounded to a tenth of their range or finer. Where they coincide, quantiles further out."""
    wider = (np.quantile(dose, [p, 0.5, 1 - p], method="nearest") for p in (0.25, 0.1, 0.025, 0))
    own = next(each for each in wider if np.ptp(each))
    rounded = own.round(1 - int(np.floor(np.log10(np.ptp(own)))))
    return tuple(np.unique(rounded.clip(dose.min(), dose.max())).tolist())


def _about_gaps(dose: Floats, wanted: Sequence[float]) -> Iterator[Diagnostic]:
    if far := listing(f"{d:g}" for d in wanted if np.abs(dose - d).min() > _FAR * dose.std()):
        yield Diagnostic(
            "dose_in_gap",
            f"Nobody has a dose near {far}, so the estimate there rests on the curve's shape "
            "alone. Choose doses that patients had.",
        )


def _band(curve: DoseCurve, method: str) -> Interval:
    """On the scale of the link, from the coefficients' covariance."""
    at, sample = curve.at[0], curve.sample
    coefficients = replace(curve, at=np.eye(at.shape[1])[None], of_mean=False)
    with np.errstate(all="ignore"):
        influence = influences(coefficients, [CLOSED_FORMS[method](sample)])[0][0]
    se = np.sqrt(np.vecdot(at @ (influence @ influence.T), at))
    df = np.full(len(at), sample.sampling.df, float)
    return Interval(at @ coefficients.values[0], se, np.zeros(len(at)), df)


def _pooled_band(parts: list[Interval], units: int) -> Interval:
    with np.errstate(all="ignore"):
        return rubin(stacked(parts), units)


@dataclass(frozen=True)
class _CurveEvidence(Evidence):
    doses: Floats
    band: Later[Interval]
    family: Family

    def compute(self) -> None:
        self.band.get()

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        return replace(self, band=Later(_pooled_band, [own.band.get() for own in parts], units))

    def _frame(self, level: float) -> pd.DataFrame:
        band = self.band.get()
        mean = self.family.mean(band.estimate)
        low, high = np.sort([self.family.mean(own) for own in band.limits(level)], axis=0)
        se = band.se * np.abs(self.family.slope(mean))
        columns = {"estimate": mean, "se": se, "ci_low": low, "ci_high": high}
        return pd.DataFrame({"dose": self.doses, **columns})

    def record(self, analysis: Analysis) -> DoseResponse:
        return DoseResponse(Later(self._frame, analysis.spec.level))


class Dose(Mean):
    title, chosen_by = "a dose", ("curve", "doses")
    refuses: ClassVar[dict[str, str]] = {
        **dict.fromkeys(
            ["treated", "reference", "contrasts"], "each of doses is compared with the first"
        ),
        **dict.fromkeys(["outcome_model", "modifiers"], "its curve has the dose alone"),
        **dict.fromkeys(
            ["learner", "sparse_covariates", "propensity_scores", "weights"],
            "its weights are by ebal or gps",
        ),
        **dict.fromkeys(
            ["trim", "truncate"], "entropy balancing needs neither, and is the default"
        ),
        **dict.fromkeys(
            ["randomization", "target"], "its weights are for the study's own patients"
        ),
        "censoring_model": "its weights allow for no missing outcomes. Set missing='drop'",
        "arm_labels": "its doses are named by their values",
        "smallest_cell": "its curve's ends rest on few patients",
    }

    def __init__(self, given: Given) -> None:
        given.default_to("estimator", "hajek")
        super().__init__(given)
        if given.applied["estimator"] != "hajek":
            raise InputError("A dose's curve is estimated by weighting alone. Leave estimator out.")
        self._dose = given.read("treatment", parse.column)
        given.default_to("curve", f"ns({as_typed(self._dose)}, df=3)")
        self._curve = given.read("curve", Formula.parse)
        self._doses = given.read("doses", _doses)
        if set(self._curve.source.names) != {self._dose}:
            raise InputError(
                f"curve must have the dose {self._dose!r} and no other column, as in "
                f"'ns({as_typed(self._dose)}, df=3)'. For a curve in each subgroup, set by."
            )

    def settle(self, tables: Stages, spec: Spec, diagnostics: list[Diagnostic]) -> Table:
        table = super().settle(tables, spec, diagnostics)
        dose = table.numbers(self._dose, "dose")
        if dose.min() == dose.max():
            raise InputError(
                f"The dose {self._dose!r} is {dose[0]:g} in all rows. Check that column."
            )
        if self._dose not in spec.numeric:
            diagnostics += filter(None, [about_extremes(self._dose, dose)])
        if (share := np.mean(dose == 0)) > _MANY_ZEROS:
            diagnostics.append(
                Diagnostic(
                    "many_zero_doses",
                    f"{share:.0%} have a dose of 0. They may differ from all the others in ways "
                    "that a smooth curve and these weights cannot follow. Compare any dose with "
                    f"none by estimate, and draw the curve with subset='{as_typed(self._dose)} > "
                    "0'.",
                )
            )
        return replace(table, doses=self._doses or _quartiles(dose))

    def _scope(self, dose: Floats) -> Scope:
        return Scope({self._dose: Numbers(dose)}, len(dose))

    def _basis_at(self, sample: Sample, others: Floats) -> Floats:
        """1 and B at other doses than the patients', (others, 1 + K)."""
        dose, own = sample.outcomes[1], np.vstack([sample.columns[0], sample.outcomes[2:]])
        extended = {self._dose: Numbers(np.append(dose, others))}
        if (found := at_further_rows(self._curve, self._scope(dose), own, extended)) is None:
            raise InputError(
                "curve cannot be evaluated at other doses than the patients'. Use a line, poly, ns "
                "or bs. For a few levels of a dose, use estimate with reference."
            )
        return found.T

    def read(self, table: Table, spec: Spec, arms: Arms, diagnostics: list[Diagnostic]) -> Response:
        response, dose = super().read(table, spec, arms, diagnostics), table.numbers(self._dose)
        if outside := listing(f"{d:g}" for d in arms.doses if not dose.min() <= d <= dose.max()):
            raise InputError(
                f"Nobody has a dose as far out as {outside}. Choose doses from {dose.min():g} to "
                f"{dose.max():g}."
            )
        diagnostics += _about_gaps(dose, arms.doses)
        try:
            basis = columns_of(self._curve, self._scope(dose))[1:]
        except InputError as error:
            line = as_typed(self._dose)
            raise InputError(f"{error} For a line, set curve={line!r}.") from error
        # Like the sample's other columns, so that units cost no accuracy.
        scaled = ((own - own.mean()) / (np.ptp(own) or 1) for own in basis)
        return replace(response, values=[*response.values, dose, *scaled])

    def as_predictors(self, values: Sequence[Floats]) -> tuple[list[Floats], Floats | None]:
        own, interacting = super().as_predictors(values)
        return [*own, *values[1:]], interacting

    def _sentences(self, layout: Layout) -> Iterator[Sentence]:
        shape = InWords(layout.labels).value(self._curve.source.tree)
        yield Sentence(
            f"The dose-response curve was a weighted {self.family.regression} regression on "
            f"{shape}."
        )

    def effects(self, layout: Layout, weights: Weights, reference: Table) -> Effects:
        doses, count = layout.sample.outcomes[1], len(layout.arms.doses)
        low, high = np.quantile(doses, _ENDS)
        grid = np.linspace(low, high, _POINTS)
        at = self._basis_at(layout.sample, np.append(layout.arms.doses, grid))
        curve = DoseCurve(weights, self.family, at[:count, None])
        if not np.isfinite(curve.values).all():
            raise InputError(
                f"curve has too many terms for the values of {self._dose!r}, or for the outcome's "
                "events. Use a simpler one, such as the dose itself."
            )
        effects = self.of_estimate(layout, curve, self._sentences(layout))
        band = Later(_band, replace(curve, at=at[None, count:]), layout.spec.procedure.closed_form)
        return replace(
            effects,
            estimates={replace(measure, footnote=_GROUPS): curve for measure in effects.estimates},
            events=None,
            free_contrasts=at.shape[1] - 1,
            evidence=() if layout.is_crude else (_CurveEvidence(grid, band, self.family),),
        )
