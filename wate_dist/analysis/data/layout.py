"""A complete table, laid out as the arrays that models take."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wate_dist.analysis.data import large
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError, printable
from wate_dist.results.labels import Labels
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.models import newton
from wate_dist.stats.models.model import DesignMatrix
from wate_dist.stats.sample import Sample, make_sample
from wate_dist.stats.variance.sampling import Sampling
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Factor, Numbers, is_categorical
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.matrices import check_width, expand
from wate_dist.tables.expressions.nodes import Name, Node, spell
from wate_dist.tables.expressions.values import Scope

Models = dict[str, tuple[int, ...]]  # the sample's columns in each model, by its setting


def _indicators(factor: Factor) -> Iterator[NDArray[Any]]:
    """A missing value stays missing, and never joins the reference level."""
    missing = factor.missing
    for code in range(len(factor.levels)):
        marks = factor.codes == code
        yield np.where(missing, np.nan, marks) if missing.any() else marks


@dataclass
class ModelColumns:
    """The columns of all models, each held once. Positions count from 1, after the intercept."""

    scope: Scope
    labels: list[str] = field(default_factory=list)
    terms: list[str] = field(default_factory=list)
    values: list[NDArray[Any]] = field(default_factory=list)
    factors: dict[str, Factor] = field(default_factory=dict)
    term_parts: dict[str, tuple[Node, ...]] = field(default_factory=dict)
    _positions: dict[str, int] = field(default_factory=dict)

    def _add(self, key: str, label: str, term: str, values: NDArray[Any]) -> int:
        if key not in self._positions:
            self.labels.append(printable(label))
            self.terms.append(printable(term))
            self.values.append(values)
            self._positions[key] = len(self.labels)
        return self._positions[key]

    def _add_main_effects(self, chosen: dict[str, Column]) -> list[int]:
        """First levels are held too, for balance, but left out of the model."""
        check_width(
            {k: len(c.levels) - 1 if isinstance(c, Factor) else 1 for k, c in chosen.items()}
        )
        model = []
        for name, column in chosen.items():
            self.term_parts[printable(name)] = (Name(name),)
            if isinstance(column, Factor):
                self.factors[name] = column
                levels = [
                    self._add(f"`{name}`={level}", f"{name}={level}", name, marks)
                    for level, marks in zip(column.levels, _indicators(column), strict=True)
                ]
                model += levels[1:] or levels  # a lone level is reported as a constant
            else:
                model.append(self._add(f"`{name}`", name, name, column.values))
        return model

    def add_covariates(self, names: tuple[str, ...]) -> tuple[int, ...]:
        """A model of main effects."""
        stored = {name: self.scope.columns[name] for name in names}
        chosen = {name: categories(c) if is_categorical(c) else c for name, c in stored.items()}
        return (0, *self._add_main_effects(chosen))

    def add_categories(self, name: str) -> tuple[int, ...]:
        return tuple(self._add_main_effects({name: categories(self.scope.columns[name])}))

    def add_groups(self, name: str) -> tuple[int, ...]:
        """The columns that give each value of a column its own intercept."""
        column = self.scope.columns[name]
        factor = categories(column)
        one_step = isinstance(column, Numbers) and not column.categorical and len(factor.levels) < 3
        return tuple(self._add_main_effects({name: column if one_step else factor}))

    def add_formula(self, formula: Formula) -> tuple[int, ...]:
        regressors, factors = expand(formula, self.scope)
        self.factors |= factors
        for term in formula.terms:
            parts = tuple(formula.variables[i] for i in term)
            self.term_parts[printable(":".join(map(spell, parts)))] = parts
        places = [(self._add(r.key, r.label, r.term, r.values), r.redundant) for r in regressors]
        return (0, *(place for place, redundant in places if not redundant))


@dataclass(frozen=True)
class Response:
    """The outcome's columns as numbers, in the table's order of rows."""

    values: Sequence[Floats] = ()
    meaning: str | None = None  # of those numbers, where they have labels
    event: str | None = None  # the value or label that counts as the event, if one does
    sort_keys: Sequence[Floats] = ()  # by which each arm's rows must be ordered


@dataclass(frozen=True)
class Outside:
    """A target population's rows, beneath the table's own."""

    columns: dict[str, Column]  # the covariates, of both
    unit: float  # what a weight of 1 stands for in the population
    includes_study: bool
    source: str | None  # a column of groups that the target lacks
    is_known: bool = False  # it is the population itself, and not a sample


class SharedUnits(NamedTuple):
    """The units that may span subgroups."""

    places: Ints  # of this table's, among those of all subgroups
    total: int


@dataclass(frozen=True)
class Units:
    """What a design says of one table. Its arrays have the table's rows, and then any target's."""

    weights: Floats | None  # the sampling weights
    sampling: Callable[[Ints], Sampling]  # given the order of the table's rows in the sample
    clusters: Ints | None = None  # None if each row is a unit
    n_clusters: int | None = None  # of the study
    shared: SharedUnits | None = None
    outside: Outside | None = None
    spanning: int = 0  # of the clusters, those that have rows in several parts of the table


@dataclass(frozen=True)
class Layout:
    table: Table
    spec: Spec  # as it applies to these arms
    arms: Arms
    sample: Sample
    models: Models
    column_names: list[str]  # of the sample's columns
    terms: list[str]  # the covariate or term that each of them belongs to
    term_parts: dict[str, tuple[Node, ...]]  # the variables whose product a term is
    factors: dict[str, Factor]  # the categorical covariates, in the table's order of rows
    released: dict[str, large.Standardized]  # covariates that a large table no longer has
    shared_units: SharedUnits | None
    n_clusters: int | None
    outside: Outside | None
    outcome_meaning: str | None
    outcome_event: str | None
    labels: Labels
    backend: BackendSettings  # where any tasks run
    is_crude: bool = False  # only the effects are wanted, with no warnings and no curves

    @property
    def order(self) -> Ints:
        """Where each row of the arms stands in the table."""
        return self.sample.order[: len(self.table.rows)]

    @property
    def target_rows(self) -> slice:
        """Of the sample, if it has a target population."""
        whole = self.outside and self.outside.includes_study
        return slice(0 if whole else len(self.table.rows), self.sample.n)

    @property
    def outcome_columns(self) -> tuple[int, ...]:
        """Of the outcome model; none if the estimator has no such model."""
        return self.models["outcome_model"] if self.spec.augmented else ()

    def _whole_table(self) -> Table:
        back = np.argsort(self.sample.order) if self.released else self.sample.order
        restored = {name: own.restored()[back] for name, own in self.released.items()}
        return replace(self.table, columns=self.table.columns | restored)

    def scope(self) -> Scope:
        """In which the models' formulas were evaluated."""
        return _scope(self._whole_table(), self.outside, self.sample.n, [])

    def raw_columns(self) -> list[NDArray[Any]]:
        """The sample's columns after the intercept, in their own units and the table's order."""
        return _model_columns(self.scope(), self.spec, self.outside)[0].values

    def terms_of(self, columns: Iterable[int]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.terms[j] for j in columns if j))

    def check_size(self, arm: int, least: int, purpose: str) -> None:
        if (size := self.sample.table_sizes[arm]) < least:
            raise InputError(
                f"Too few rows: the {self.arms.names[arm]} arm of {self.spec.treatment!r} has "
                f"{size:,}{self.table.after_exclusions}, not enough for {purpose}. Use fewer "
                "covariates, or more rows."
            )


def _scope(
    table: Table, outside: Outside | None, size: int, diagnostics: list[Diagnostic]
) -> Scope:
    """Over `size` rows, of which any past the table's are a target's."""
    scope = table.scope(diagnostics)
    if not outside:
        return scope
    filled = {name: np.pad(rows, (0, size - len(rows))) for name, rows in table.filled.items()}
    return replace(scope, columns=outside.columns, n=size, imputed=filled)


def independent(
    sample: Sample, columns: Sequence[int], more: Iterable[int], rows: slice
) -> tuple[int, ...]:
    """The columns, and those of `more` that add to them in these rows."""
    every = np.array(list(dict.fromkeys([*columns, *more])))
    design, ones = DesignMatrix(sample.columns, every), np.ones(rows.stop - rows.start)
    if newton.cholesky_whitener(design.gram(ones, rows)) is not None:
        return tuple(every.tolist())
    kept = newton.qr_whitener(newton.triangle_of(design, ones, rows), newton.ALIASED)[1]
    return tuple(every[kept | np.isin(every, columns)].tolist())


def _with_modifiers(sample: Sample, models: Models) -> Models:
    """An effect at one value of a modifier needs the arms to be alike at that value."""
    more = models.get("modifiers")
    others = (key for key in models if more and key not in ("modifiers", "source"))
    return models | {k: independent(sample, models[k], more or (), sample.everyone) for k in others}


def _model_columns(
    scope: Scope, spec: Spec, outside: Outside | None
) -> tuple[ModelColumns, Models]:
    """The columns of all models, and the places of each model's among them."""
    design = ModelColumns(scope)
    main_effects = design.add_covariates(spec.covariates)

    def model(key: str, formula: Formula | None) -> tuple[int, ...]:
        columns = design.add_formula(formula) if formula else main_effects
        if (by := spec.adjusted_by) is None or key == "modifiers":
            return columns
        has_it = formula.has_main_effect(by) if formula else by in spec.covariates
        return columns if has_it else tuple(dict.fromkeys([*columns, *design.add_groups(by)]))

    models = {key: model(key, formula) for key, formula in spec.needs.models.items()}
    if outside and outside.source:
        models["source"] = (0, *design.add_categories(outside.source))
    return design, models


def _sample(arms: Arms, design: ModelColumns, response: Response, units: Units) -> Sample:
    """Rows past the table's are in no arm, and have no outcome."""
    more, count = design.scope.n - len(arms.of_rows), len(arms.labels)

    def padded(values: NDArray[Any], value: int = 0) -> NDArray[Any]:
        return np.pad(values, (0, more), constant_values=value) if more else values

    sample = make_sample(
        padded(arms.of_rows, count),
        design.values,
        list(map(padded, response.values)),
        weights=units.weights,
        clusters=units.clusters,
        then_by=list(map(padded, response.sort_keys)),
        names=design.labels,
        arms=count,
    )
    sampling = units.sampling(sample.order[: len(arms.of_rows)])
    return replace(sample, sizes=sample.sizes[:count], sampling=sampling, spanning=units.spanning)


def lay_out(
    table: Table,
    spec: Spec,
    arms: Arms,
    response: Response,
    units: Units,
    backend: BackendSettings,
    diagnostics: list[Diagnostic],
) -> Layout:
    outside, size = units.outside, len(table.rows)
    with_target = size if units.weights is None else len(units.weights)
    design, models = _model_columns(_scope(table, outside, with_target, diagnostics), spec, outside)
    taken = {}
    if table.is_spare:
        taken = large.take_out(table, spec, design.values, design.factors)
        design.values = large.HandedOver(design.values)
    sample = _sample(arms, design, response, units)
    noun = "records" if table.repeats_patients else spec.unit
    shown = tuple(arms.labels[arm] for arm in arms.shown)
    titles = table.titles | spec.variable_labels
    if spec.outcome_label and (name := spec.needs.outcome_roles.get("outcome")):
        titles[name] = spec.variable_labels.get(name, spec.outcome_label)
    named = {arm: label for arm, label in table.arm_labels.items() if arm in shown}
    return Layout(
        table=table,
        spec=spec,
        arms=arms,
        sample=sample,
        models=_with_modifiers(sample, models),
        column_names=["intercept", *design.labels],
        terms=["intercept", *design.terms],
        term_parts=design.term_parts,
        factors={k: own[np.arange(size)] if outside else own for k, own in design.factors.items()},
        released={
            k: large.Standardized(sample.columns[j], *sample.units[j]) for k, j in taken.items()
        },
        shared_units=units.shared,
        n_clusters=units.n_clusters,
        outside=outside,
        outcome_meaning=response.meaning,
        outcome_event=response.event,
        labels=Labels(
            titles,
            spec.treatment,
            shown,
            named,
            noun,
            table.value_labels,
            spec.smallest_cell,
            bool(arms.doses),
        ),
        backend=backend,
    )
