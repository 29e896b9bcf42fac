"""One imputed data set. Each arm is imputed alone, and the outcome and design are predictors."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wate_dist.analysis.data import roles
from wate_dist.analysis.data.arms import Arms, read_arms
from wate_dist.analysis.data.inputs import Form, Inputs, completed_by_imputation
from wate_dist.analysis.data.table import ImputedFrom, Table
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.models.imputation import DONORS, Predictor, impute
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Column, Factor, is_categorical, usable

# A category that only predicts is left out unless each arm has so many rows for each level.
_ROWS_PER_LEVEL, _MOST_LEVELS = 3, 500
# Analyses that differ only in these settings have the same imputations.
_AFTER_IMPUTATION = {
    *("estimands", "weighting", "trim", "truncate", "contrasts", "scale"),
    *("methods", "resamples", "spread", "level", "ties"),
}
_UNMEASURED = 20  # rows, which would hardly all lack a value by chance


def _variable(name: str, column: Column, forms: set[Form], arm: str) -> Predictor:
    missing = ~usable(column)
    if missing.any() and (count := int((~missing).sum())) < DONORS:
        raise InputError(
            f"{name!r} cannot be imputed: the {arm} arm has {count} of its values, and needs "
            f"{DONORS}. Leave it out of the covariates, or merge small arms or subgroups."
        )
    if not (isinstance(column, Factor) or is_categorical(column) or "categories" in forms):
        x, seen = column.values, column.values[~missing]
        if "curve" not in forms or len(np.unique(seen)) < 3:
            return Predictor(x[None], missing)
        # Under a U-shaped relation the other columns predict the square, and not the value itself.
        return Predictor(np.array([x, (x - seen.mean()) ** 2]), missing)
    factor = categories(column)
    has_many = len(factor.levels) > MANY_LEVELS
    if has_many and missing.any():
        raise InputError(
            f"{name!r} has {len(factor.levels):,} categories, too many to impute. Merge them, or "
            "leave out the rows that lack it, with subset."
        )
    indicators = 1.0 * (factor.codes == np.arange(1, len(factor.levels))[:, None])
    return Predictor(indicators, missing, interacts=not has_many)


def _is_too_fine(column: Column, arms: Arms, always_fits: int) -> bool:
    """Whether some arm has too few rows to fit a coefficient for each of its levels."""
    if not usable(column).all():
        return False  # it is imputed itself
    for arm in range(len(arms.labels)):
        factor = categories(column[arms.of_rows == arm])
        most = min(len(factor.codes) / _ROWS_PER_LEVEL, _MOST_LEVELS)
        if len(factor.levels) > max(most, always_fits):
            return True
    return False


def design_columns(table: Table, plan: Plan) -> dict[str, Column]:
    asked = (choice.for_imputation(table).columns for choice in reversed(plan.choices))
    return {name: column for own in asked for name, column in own.items()}


def about_unmeasured(table: Table, plan: Plan) -> Iterator[Diagnostic]:
    """Of a covariate that a whole source or stratum lacks, so that no data show its level there."""
    design = design_columns(table, plan)
    groups = {name: column for name, column in design.items() if isinstance(column, Factor)}
    gaps = Inputs.of_models(table, plan.spec).needed
    for (name, missing), (group, factor) in itertools.product(gaps.items(), groups.items()):
        lacking = (factor[missing].counts == factor.counts) & (factor.counts >= _UNMEASURED)
        if levels := listing(map(repr, itertools.compress(factor.levels, lacking))):
            yield Diagnostic(
                "never_measured",
                f"{name!r} is missing for everyone whose {group!r} is {levels}. It was imputed as "
                "if they were like the others, which no data can confirm, and the intervals do "
                "not allow for that. Compare with an analysis that leaves them out, with subset.",
                name,
            )


class _Imputer:
    def __init__(self, table: Table, plan: Plan, inputs: Inputs) -> None:
        spec, self._outcome, self._inputs = plan.spec, plan.outcome, inputs
        self._arms = read_arms(table, spec)
        self._response = plan.outcome.read(table, spec, self._arms, []).values
        self._has_outcome = np.ones(len(table.rows), bool)
        for name in plan.outcome.columns.may_be_missing:
            self._has_outcome &= usable(table.columns[name])
        weights = roles.read_weights(table, spec)
        self._weights = [weights] if weights is not None and np.ptp(weights) else []

        own = inputs.columns | {name: table.columns[name] for name in spec.auxiliary}
        design = design_columns(table, plan)
        columns = design | own
        self._forms = {name: set(inputs.forms.get(name, ())) for name in columns}
        has_curves = any(choice.for_imputation(table).curves for choice in plan.choices)
        for name in inputs.needed if has_curves else ():
            self._forms[name].add("curve")
        self.left_out = [
            name
            for name, column in columns.items()
            if (is_categorical(column) or "categories" in self._forms[name])
            and _is_too_fine(column, self._arms, MANY_LEVELS if name in own else 1)
        ]
        self.used_of_design = [name for name in design if name not in (*own, *self.left_out)]
        # Sorted, so that their order changes nothing.
        self._columns = {k: columns[k] for k in sorted(columns) if k not in self.left_out}
        self._echoes = {
            name: tuple(j for j, other in enumerate(self._columns) if inputs.echoes(other, name))
            for name in self._columns.keys() & table.columns.keys()
        }
        self._donors = {name: np.arange(len(table.rows)) for name in self._columns}

    def _fill(
        self,
        rows: Ints,
        arm: str,
        known: Sequence[Floats],
        modifier: Floats | None,
        rng: np.random.Generator,
    ) -> None:
        """Find donors among these rows. Values that have a donor already count as observed."""
        variables = [
            replace(
                _variable(name, column[self._donors[name][rows]], self._forms[name], arm),
                ignores=self._echoes.get(name, ()),
            )
            for name, column in self._columns.items()
        ]
        predictors = np.reshape([*known, *(w[rows] for w in self._weights)], (-1, len(rows)))
        # The outcome times its own scores would give its largest values too much leverage.
        complete = Predictor(predictors, np.zeros(len(rows), bool), interacts=False)
        drawn = impute([*variables, complete], rng, modifier)
        for donors, own in zip(self._donors.values(), drawn, strict=False):
            donors[rows] = donors[rows][own]

    def donors(self, rng: np.random.Generator) -> dict[str, Ints]:
        """For each column with needed values, the row from which each row takes its value."""
        for number, arm in enumerate(self._arms.names):
            rows = np.flatnonzero(self._arms.of_rows == number)
            seen = rows[self._has_outcome[rows]]
            self._fill(
                seen, arm, *self._outcome.as_predictors([y[seen] for y in self._response]), rng
            )
            # No one model suits both those with an outcome and those without, whose covariates
            # are less predictable. So the latter get a model of their own, which has no outcome.
            if len(seen) < len(rows):
                self._fill(rows, arm, [1.0 * self._has_outcome[rows]], None, rng)
        everyone = np.arange(len(self._has_outcome))
        needed = self._inputs.needed.items()
        return {name: np.where(gaps, self._donors[name], everyone) for name, gaps in needed}


def _with_rows(masks: dict[str, Bools], more: dict[str, Bools]) -> dict[str, Bools]:
    return masks | {name: masks.get(name, False) | rows for name, rows in more.items()}


def filled(table: Table, plan: Plan, number: int) -> Table:
    """Imputation `number` of this table. A missing value takes that of another row of its arm."""
    if not table.memo:
        return _filled(table, plan, number)
    spec = plan.spec
    settings = {key: own for key, own in spec.applied.items() if key not in _AFTER_IMPUTATION}
    inputs = [number, table.rows, repr(settings), spec.adjusted_by]
    return table.memo.get(
        "imputations", spec.imputations, inputs, lambda: _filled(table, plan, number)
    )


def _filled(table: Table, plan: Plan, number: int) -> Table:
    spec = plan.spec
    rng = Streams(spec.seed).generator(Purpose.IMPUTATION, number)
    table = replace(table, is_imputed=True)
    # Imputed values can leave a derived one undefined, as in log(a - b). It is then imputed itself.
    while (inputs := Inputs.of_models(table, spec)).needed:
        imputer = _Imputer(table, plan, inputs)
        donors = imputer.donors(rng)
        table = replace(
            table,
            columns=table.columns | {k: table.columns[k][own] for k, own in donors.items()},
            imputed=_with_rows(table.imputed, _in_table_order(inputs.needed, spec)),
            filled=_with_rows(table.filled, inputs.needed),
            imputed_from=ImputedFrom(imputer.used_of_design, imputer.left_out),
        )
        table = completed_by_imputation(table, spec)
    return table


def _in_table_order(needed: dict[str, Bools], spec: Spec) -> dict[str, Bools]:
    return {name: needed[name] for name in spec.underlying(spec.predictors) if name in needed}
