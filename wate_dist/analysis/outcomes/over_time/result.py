"""What `estimate_msm` returns."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.analysis.cohort import cohort
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.weights import FEW_CLUSTERS
from wate_dist.analysis.outcomes.over_time.structural import Fit, MarginalStructural
from wate_dist.analysis.outcomes.over_time.wording import on, order_within_a_period
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.truncation import percentile
from wate_dist.backends.mapping import map_in_order
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError, listing, printable
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import Labels, series
from wate_dist.results.structural import StructuralData
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.inference import infer
from wate_dist.stats.methods import METHODS
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import STATUS_LABELS
from wate_dist.stats.streams import Streams
from wate_dist.version import VERSION

MSM = Reference(
    "Robins JM, Hernan MA, Brumback B",
    "Marginal structural models and causal inference in epidemiology",
    "Epidemiology. 2000;11(5):550-560",
)
_LOW_SHARE, _FAR_FROM_ONE = 0.2, 1.25


class MsmResult(StructuralData):
    """The coefficients of a marginal structural model.

    Attributes:
        table: By term and method, the estimate, se, ci_low, ci_high, p_value and status.
        periods: In each period, the rows of the model, and their weights' mean, size and extremes.
        weights: Each row's stabilized weight, on the data's index, where the model takes that row.
        n_patients: The number of people who were analysed.
        excluded: The number of people left out, by reason.
        settings: The settings as they were applied.

    Examples:
        >>> import numpy as np
        >>> from wate_dist import ChangingTreatment, estimate_msm
        >>> data = ChangingTreatment()(np.random.default_rng(0), 1000)
        >>> result = estimate_msm(data, "a", "y", ["l"], id="id", period="period", model="a")
        >>> list(result.table["term"].unique())
        ['intercept', 'a']
    """

    def methods_text(self) -> str:
        """The methods section, with its numbered references, as plain text."""
        from wate_dist.reporting.analysis.opening import MethodsText

        return MethodsText.of([self.sentences]).plain()

    def to_html(self) -> str:
        """A self-contained report."""
        from wate_dist.reporting.analysis.structural import document

        return document(self).html()

    def save(self, output: str | os.PathLike[str], write_weights: bool = False) -> None:
        """Write the report, its tables and a Word file to a folder or an s3:// URI.

        Args:
            output: The folder or URI.
            write_weights: Whether to write each row's weight too.
        """
        from wate_dist.reporting.analysis.structural import publish

        publish(self, os.fspath(output), write_weights)

    def __repr__(self) -> str:
        from wate_dist.reporting.analysis.structural import printed

        return printed(self)


@dataclass(frozen=True)
class _Finishing:
    fit: Fit
    outcome: MarginalStructural
    people: Table
    spec: Spec

    def table(self, backend: BackendSettings) -> pd.DataFrame:
        estimate, procedure = self.fit.estimate, self.spec.procedure
        names = [self.fit.column_names[j] for j in estimate.outcome.model.design.index]
        contrasts = Contrasts(
            tuple((j, len(names)) for j in range(len(names))), SCALES["difference"]
        )
        mapper = partial(map_in_order, backend)
        inference = infer([estimate], contrasts, procedure, Streams(self.spec.seed), mapper).of(0)
        tables = []
        for method, errors in inference.errors.items():
            interval = inference.interval(method)
            low, high = interval.limits(self.spec.level)
            figures = {
                "estimate": interval.estimate,
                "se": interval.se,
                "ci_low": low,
                "ci_high": high,
            }
            figures |= {
                "p_value": interval.p_value(),
                "status": np.array(STATUS_LABELS)[errors.status],
            }
            tables.append(
                pd.DataFrame(
                    {"term": names, "method": method} | {k: v[:, 0] for k, v in figures.items()}
                )
            )
        return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)

    def weights(self) -> pd.Series:
        weights, rows = self.fit.estimate.weights, self.fit.estimate.outcome.rows
        table = self.fit.periods.table
        values = np.full(len(table.index), np.nan)
        values[table.rows[rows]] = weights.of(rows)[0] / weights.cases[rows]
        return pd.Series(values, table.index, name="weight")

    def periods(self) -> pd.DataFrame:
        weights, rows = self.fit.estimate.weights, self.fit.estimate.outcome.rows
        w, cases = weights.of(rows)[0], weights.cases[rows]
        parts = pd.DataFrame({"w": w, "squares": w**2, "cases": cases, "own": w / cases})
        groups = parts.groupby(pd.Index(weights.steps[rows], name="period"))
        sums = groups.sum()
        table = {"rows": groups.size(), "mean_weight": sums["w"] / sums["cases"]}
        table |= {
            "effective_size": sums["w"] ** 2 / sums["squares"],
            "median_weight": groups["own"].median(),
        }
        table |= {
            "weight_p99": groups["own"].quantile(0.99),
            "largest_share": groups["w"].max() / sums["w"],
        }
        return pd.DataFrame(table).reset_index()

    def diagnostics(self, periods: pd.DataFrame) -> Iterator[Diagnostic]:
        model, sample = self.fit.estimate.outcome.model, self.fit.estimate.sample
        is_odd = periods["effective_size"] < _LOW_SHARE * periods["rows"]
        is_odd |= (np.abs(np.log(periods["mean_weight"])) > np.log(_FAR_FROM_ONE)) & (
            periods["rows"] >= 100
        )
        for row in periods[is_odd].head(1).to_dict("records"):
            yield Diagnostic(
                "extreme_period_weights",
                f"Extreme weights over time: in period {row['period']}, {row['rows']:,} rows "
                f"count as {row['effective_size']:,.0f}, and their weights average "
                f"{row['mean_weight']:.2f}, which should be near 1. Such estimates are unstable, "
                "and their intervals may be too narrow. Check propensity, or consider truncate.",
            )
        if names := listing(repr(self.fit.column_names[j]) for j in model.aliased):
            yield Diagnostic(
                "dropped_covariates",
                f"Dropped {names} from model: constant, or a combination of earlier terms.",
                names,
            )
        if model.separated:
            yield Diagnostic(
                "outcome_separation",
                "model shows separation: some history has no events, or only events. Its "
                "coefficient means nothing. Simplify model.",
            )
        if sample.clusters is not None and sample.n_units < FEW_CLUSTERS:
            yield Diagnostic(
                "few_clusters",
                f"There are only {sample.n_units} clusters, so the intervals may be too narrow.",
            )

    def sentences(self) -> Iterator[Sentence]:
        spec, outcome, terms, columns = (
            self.spec,
            self.outcome,
            self.fit.terms,
            self.outcome.periods,
        )
        labels = Labels(
            self.people.titles | spec.variable_labels, spec.treatment, (), {}, spec.unit, {}, None
        )
        name = labels.name(outcome.outcome)
        what = f"a pooled logistic regression of {name} in each period"
        if outcome.end_of_study:
            what = f"a {outcome.family.regression} regression of {name} at the end of the study"
        yield Sentence(
            f"In {labels.count(len(self.people.rows))}, we fitted a marginal structural model: "
            f"{what}, {on(labels, terms['model'])}.",
            (MSM,),
        )
        yield Sentence(order_within_a_period(bool(columns.lost), columns.delay))
        yield Sentence(
            "Each period's stabilized weight was the probability of the treatments so far from a "
            f"logistic regression {on(labels, terms['numerator'])}, over that from one "
            f"{on(labels, terms['propensity'])}."
        )
        if "censoring_model" in terms:
            yield Sentence(
                "It was multiplied by the probability of not having been lost to follow-up from a "
                f"logistic regression {on(labels, terms['loss_numerator'])}, over that from one "
                f"{on(labels, terms['censoring_model'])}."
            )
        if outcome.quantile:
            yield Sentence(
                "Within each period, weights were truncated at their "
                f"{percentile(outcome.quantile)}."
            )
        if spec.sample_weights:
            yield Sentence(
                f"All models used the sampling weights ({labels.name(spec.sample_weights)})."
            )
        units = f"the clusters of {labels.name(spec.cluster)}" if spec.cluster else spec.unit
        methods = series([METHODS[method].description for method in spec.procedure.methods])
        yield Sentence(
            f"Standard errors came from {methods}, with {units} as the independent units."
        )
        yield Sentence(f"All analyses used the Python package wate_dist, version {VERSION}.")


def fit_structural_model(
    data: Any, plan: Any, backend: BackendSettings, diagnostics: list[Diagnostic]
) -> MsmResult:
    """`data` has each person's first row, and `plan` the person-periods."""
    people, spec = cohort(Table.of(data), plan, diagnostics), plan.spec
    own = _Finishing(plan.outcome.fit(people, spec, diagnostics), plan.outcome, people, spec)
    if own.fit.estimate.outcome.model.unfitted:
        raise InputError(
            f"{plan.outcome.outcome!r} is the same in every row of the model. Check that column."
        )
    periods = own.periods()
    diagnostics += own.diagnostics(periods)
    scale = (
        "log odds in each period"
        if not plan.outcome.end_of_study
        else f"a {plan.outcome.family.regression} regression"
    )
    return MsmResult(
        title=printable(f"Marginal structural model of {plan.outcome.outcome}: {scale}"),
        table=own.table(backend),
        periods=periods,
        weights=own.weights(),
        n_patients=len(people.rows),
        excluded=people.excluded,
        settings=spec.settings(),
        sentences=list(own.sentences()),
        diagnostic_records=tuple(dict.fromkeys(diagnostics)),
    )
