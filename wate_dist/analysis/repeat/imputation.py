"""One imputed data set. Each arm is imputed alone, with the outcome as a predictor."""

from dataclasses import replace

import numpy as np

from wate_dist.analysis.data import roles
from wate_dist.analysis.data.arms import read_arms
from wate_dist.analysis.data.derivation import completed_by_imputation
from wate_dist.analysis.data.inputs import Form, Inputs
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.spec import Spec
from wate_dist.errors import InputError
from wate_dist.stats.arrays import Bools, Ints
from wate_dist.stats.models.imputation import DONORS, Variable, impute
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Column, Factor, is_categorical, usable


def _variable(name: str, column: Column, forms: set[Form], arm: str) -> Variable:
    missing = ~usable(column)
    if missing.any() and (count := int((~missing).sum())) < DONORS:
        raise InputError(
            f"{name!r} cannot be imputed: the {arm} arm has {count} of its values, and needs "
            f"{DONORS}. Leave it out of the covariates, or merge small arms or subgroups."
        )
    if not (isinstance(column, Factor) or is_categorical(column) or "categories" in forms):
        x, seen = column.values, column.values[~missing]
        if "curve" not in forms or len(np.unique(seen)) < 3:
            return Variable(x[None], missing)
        # Under a U-shaped relation the other columns predict the square, and not the value itself.
        return Variable(np.array([x, (x - seen.mean()) ** 2]), missing)
    factor = categories(column)
    if len(factor.levels) <= MANY_LEVELS:
        return Variable(1.0 * (factor.codes == np.arange(1, len(factor.levels))[:, None]), missing)
    if missing.any():
        raise InputError(
            f"{name!r} has {len(factor.levels):,} categories, too many to impute. Merge them, or "
            "leave out the rows that lack it, with subset."
        )
    return Variable(np.empty((0, len(missing))), missing)


def _donors(table: Table, plan: Plan, inputs: Inputs, rng: np.random.Generator) -> dict[str, Ints]:
    """For each column with needed values, the row from which each row takes its value."""
    spec = plan.spec
    columns = inputs.columns | {name: table.columns[name] for name in spec.auxiliary}
    names = sorted(columns)  # so that their order changes nothing
    forms = {name: set(inputs.forms.get(name, ())) for name in names}
    for name in inputs.needed if plan.weighting.is_flexible else ():
        forms[name].add("curve")
    echoes = {
        name: tuple(j for j, other in enumerate(names) if inputs.echoes(other, name))
        if name in table.columns
        else ()
        for name in names
    }
    arms = read_arms(table, spec)
    response = plan.outcome.read(table, spec, arms, [])
    weights = roles.read_weights(table, spec)
    donors = {name: np.arange(len(table.rows)) for name in inputs.needed}
    for number, arm in enumerate(arms.names):
        rows = arms.of_rows == number
        variables = [
            replace(_variable(name, columns[name][rows], forms[name], arm), ignores=echoes[name])
            for name in names
        ]
        known, scores = plan.outcome.as_predictors([values[rows] for values in response.values])
        if weights is not None:
            known = [*known, weights[rows]]
        # The outcome times its own scores would give its largest values too much leverage.
        nowhere = np.zeros(rows.sum(), bool)
        complete = Variable(np.reshape(known, (-1, len(nowhere))), nowhere, interacts=False)
        drawn = impute([*variables, complete], rng, modifier=scores)
        for name, own in zip(names, drawn, strict=False):
            if name in donors:
                donors[name][rows] = np.flatnonzero(rows)[own]
    everyone = np.arange(len(table.rows))
    return {name: np.where(inputs.needed[name], own, everyone) for name, own in donors.items()}


def _with_rows(masks: dict[str, Bools], more: dict[str, Bools]) -> dict[str, Bools]:
    return masks | {name: masks.get(name, False) | rows for name, rows in more.items()}


def filled(table: Table, plan: Plan, number: int) -> Table:
    """Imputation `number` of this table. A missing value takes that of another row of its arm."""
    spec = plan.spec
    rng = Streams(spec.seed).generator(Purpose.IMPUTATION, number)
    table = replace(table, is_imputed=True)
    # Imputed values can leave a derived one undefined, as in log(a - b). It is then imputed itself.
    while (inputs := Inputs.of_models(table, spec)).needed:
        donors = _donors(table, plan, inputs, rng)
        table = replace(
            table,
            columns=table.columns | {k: table.columns[k][own] for k, own in donors.items()},
            imputed=_with_rows(table.imputed, _in_table_order(inputs.needed, spec)),
            filled=_with_rows(table.filled, inputs.needed),
        )
        table = completed_by_imputation(table, spec)
    return table


def _in_table_order(needed: dict[str, Bools], spec: Spec) -> dict[str, Bools]:
    return {name: needed[name] for name in spec.underlying(spec.predictors) if name in needed}
