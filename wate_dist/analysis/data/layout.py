"""A complete table, laid out as the arrays that models take."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from wate_dist.analysis.data import roles
from wate_dist.analysis.data.arms import Arms, read_arms
from wate_dist.analysis.data.design import Design
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.labels import Labels
from wate_dist.stats.arrays import Floats
from wate_dist.stats.sample import Sample, make_sample
from wate_dist.tables.columns import Factor
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.nodes import Node


@dataclass(frozen=True)
class Response:
    """The outcome's columns as numbers, in the table's order of rows."""

    values: Sequence[Floats] = ()
    meaning: str | None = None  # of those numbers, where they have labels
    sort_keys: Sequence[Floats] = ()  # by which each arm's rows must be ordered


ReadResponse = Callable[[Table, Spec, Arms, list[Diagnostic]], Response]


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
    shared_clusters: Factor | None
    outcome_meaning: str | None
    labels: Labels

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


def lay_out(
    table: Table,
    spec: Spec,
    read_response: ReadResponse,
    notes: list[Diagnostic],
    keep_raw_columns: bool = False,
) -> Layout:
    arms = read_arms(table, spec)
    spec = spec.for_arms(len(arms.labels), arms.treated)
    response = read_response(table, spec, arms, notes)
    design = Design(table.scope(notes))
    models = _models(design, spec)
    clusters = roles.read_clusters(table, spec, arms, notes)
    sample = make_sample(
        arms.of_rows,
        design.values,
        response.values,
        weights=roles.read_weights(table, spec),
        clusters=clusters,
        then_by=response.sort_keys,
        names=design.labels,
    )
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
        factors=design.factors,
        raw_columns=design.values if keep_raw_columns else [],
        shared_clusters=roles.shared_clusters(table, clusters),
        outcome_meaning=response.meaning,
        labels=Labels(titles, spec.treatment, shown, named, spec.unit),
    )
