"""A complete table, laid out as the arrays that models take."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wate_dist.analysis.data import large, roles
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.design import Design
from wate_dist.analysis.data.strata import sampling_of
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.labels import Labels
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.sample import Sample, make_sample
from wate_dist.stats.variance.sampling import WithTarget
from wate_dist.tables.columns import Column, Factor
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.nodes import Node


@dataclass(frozen=True)
class Response:
    """The outcome's columns as numbers, in the table's order of rows."""

    values: Sequence[Floats] = ()
    meaning: str | None = None  # of those numbers, where they have labels
    event: str | None = None  # the value or label that counts as the event, if one does
    sort_keys: Sequence[Floats] = ()  # by which each arm's rows must be ordered


ReadResponse = Callable[[Table, Spec, Arms, list[Diagnostic]], Response]


@dataclass(frozen=True)
class Outside:
    """A target population's rows, beneath the table's own."""

    columns: dict[str, Column]  # the covariates, of both
    weights: Floats  # likewise
    unit: float  # what a weight of 1 stands for in the population
    includes_study: bool
    source: str | None  # a column of groups that the target lacks
    clusters: Factor | None  # of its own rows


@dataclass(frozen=True)
class Layout:
    table: Table
    spec: Spec  # as it applies to these arms
    arms: Arms
    sample: Sample
    models: dict[str, tuple[int, ...]]  # the sample's columns in each model, by its setting
    column_names: list[str]  # of the sample's columns
    terms: list[str]  # the covariate or term that each of them belongs to
    term_parts: dict[str, tuple[Node, ...]]  # the variables whose product a term is
    factors: dict[str, Factor]  # the categorical covariates, in the table's order of rows
    raw_columns: list[NDArray[Any]]  # if asked for: those after the intercept, as they were given
    released: dict[str, large.Standardized]  # covariates that a large table no longer has
    shared_units: roles.SharedUnits | None
    n_clusters: int | None
    outside: Outside | None
    outcome_meaning: str | None
    outcome_event: str | None
    labels: Labels

    @property
    def order(self) -> Ints:
        """Where each row of the arms stands in the table."""
        return self.sample.order[: len(self.table.rows)]

    @property
    def target_rows(self) -> slice:
        """Of the sample, if it has a target population."""
        whole = self.outside and self.outside.includes_study
        return slice(0 if whole else len(self.table.rows), self.sample.n)

    def terms_of(self, columns: Iterable[int]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.terms[j] for j in columns if j))

    def check_size(self, arm: int, least: int, purpose: str) -> None:
        if (size := self.sample.sizes[arm]) < least:
            raise InputError(
                f"Too few rows: the {self.arms.names[arm]} arm of {self.spec.treatment!r} has "
                f"{size:,}{self.table.after_exclusions}, not enough for {purpose}. Use fewer "
                "covariates, or more rows."
            )


def _models(design: Design, spec: Spec) -> dict[str, tuple[int, ...]]:
    main_effects = design.add_covariates(spec.covariates)

    def model(formula: Formula | None) -> tuple[int, ...]:
        columns = design.add_formula(formula) if formula else main_effects
        if (by := spec.adjusted_by) is None:
            return columns
        has_it = formula.has_main_effect(by) if formula else by in spec.covariates
        return columns if has_it else tuple(dict.fromkeys([*columns, *design.add_groups(by)]))

    return {key: model(formula) for key, formula in spec.needs.models.items()}


def _sample(
    arms: Arms, design: Design, response: Response, weights: Floats | None, clusters: Ints | None
) -> Sample:
    """Rows past the table's are in no arm, and have no outcome."""
    more, count = design.scope.n - len(arms.of_rows), len(arms.labels)

    def padded(values: NDArray[Any], value: int = 0) -> NDArray[Any]:
        return np.pad(values, (0, more), constant_values=value) if more else values

    sample = make_sample(
        padded(arms.of_rows, count),
        design.values,
        list(map(padded, response.values)),
        weights=weights,
        clusters=clusters,
        then_by=list(map(padded, response.sort_keys)),
        names=design.labels,
    )
    return replace(sample, sizes=sample.sizes[:count])


def lay_out(
    table: Table,
    spec: Spec,
    arms: Arms,
    read_response: ReadResponse,
    notes: list[Diagnostic],
    keep_raw_columns: bool = False,
    outside: Outside | None = None,
) -> Layout:
    spec = spec.for_arms(len(arms.labels), arms.treated)
    response = read_response(table, spec, arms, notes)
    scope, weights, size = table.scope(notes), roles.read_weights(table, spec), len(table.rows)
    if outside:
        weights = outside.weights
        filled = {
            name: np.pad(rows, (0, len(outside.weights) - size))
            for name, rows in table.filled.items()
        }
        scope = replace(scope, columns=outside.columns, n=len(weights), imputed=filled)
    design = Design(scope)
    models = _models(design, spec)
    if outside and outside.source:
        models["source"] = (0, *design.add_categories(outside.source))
    clusters = roles.read_clusters(table, spec, arms, notes)
    n_clusters = None if clusters is None else int(clusters.max()) + 1
    taken = {}
    if table.is_spare and not keep_raw_columns:
        taken = large.take_out(table, spec, design.values, design.factors)
        design.values = large.HandedOver(design.values)
    units = roles.Units(clusters, roles.shared_units(table, spec, clusters))
    if outside and clusters is not None:
        units = roles.with_target(units, table, spec, outside.clusters, scope.n - size)
    sample = _sample(arms, design, response, weights, units.of_rows)
    sampling = sampling_of(table, sample.order[:size], clusters)
    if outside and (table.strata or not (outside.includes_study or units.span_both)):
        sampling = WithTarget(sampling, n_clusters or size)
    sample = replace(sample, sampling=sampling)
    shown = tuple(arms.labels[arm] for arm in arms.shown)
    titles = table.titles | spec.variable_labels
    named = {arm: label for arm, label in table.arm_labels.items() if arm in shown}
    return Layout(
        table=table,
        spec=spec,
        arms=arms,
        sample=sample,
        models=models,
        column_names=["intercept", *design.labels],
        terms=["intercept", *design.terms],
        term_parts=design.term_parts,
        factors={k: own[np.arange(size)] if outside else own for k, own in design.factors.items()},
        raw_columns=design.values if keep_raw_columns else [],
        released={
            k: large.Standardized(sample.columns[j], *sample.units[j]) for k, j in taken.items()
        },
        shared_units=units.shared,
        n_clusters=n_clusters,
        outside=outside,
        outcome_meaning=response.meaning,
        outcome_event=response.event,
        labels=Labels(titles, spec.treatment, shown, named, spec.unit),
    )
