"""One imputed data set. Each arm is imputed alone, with the outcome as a predictor."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wate_dist.analysis import roles
from wate_dist.analysis.arms import read_arms
from wate_dist.analysis.derivation import completed_by_imputation
from wate_dist.analysis.inputs import Form, Inputs
from wate_dist.analysis.options import Options
from wate_dist.analysis.survival.columns import follow_up_of
from wate_dist.analysis.table import Table
from wate_dist.errors import InputError
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.effects.follow_up import CAUSE, COMPETING
from wate_dist.stats.models.imputation import DONORS, Variable, impute, normal_scores_if_skewed
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Column, Factor, is_categorical, usable


def _nelson_aalen(time: Floats, event: Bools) -> Floats:
    """The cumulative hazard at each row's own time."""
    _, places = np.unique(time, return_inverse=True)
    at_risk = np.bincount(places)[::-1].cumsum()[::-1]
    return (np.bincount(places, event) / at_risk).cumsum()[places]


def _follow_up_and_weights(table: Table, options: Options, rows: Bools) -> Iterator[Floats]:
    if options.survival:
        time, kind = (values[rows] for values in follow_up_of(table))
        for event in (kind == CAUSE, kind == COMPETING):
            yield from (event, _nelson_aalen(time, event))
    if (weights := roles.read_weights(table, options)) is not None:
        yield weights[rows]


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


def _donors(
    table: Table, options: Options, inputs: Inputs, rng: np.random.Generator
) -> dict[str, Ints]:
    """For each column with needed values, the row from which each row takes its value."""
    columns = inputs.columns | {name: table.columns[name] for name in options.auxiliary}
    names = sorted(columns)  # so that their order changes nothing
    forms = {name: set(inputs.forms.get(name, ())) for name in names}
    for name in inputs.needed if options.learning else ():
        forms[name].add("curve")
    echoes = {
        name: tuple(j for j, other in enumerate(names) if inputs.echoes(other, name))
        if name in table.columns
        else ()
        for name in names
    }
    arms = read_arms(table, options)
    outcome = roles.read_outcome(table, options, arms, []).y if options.outcome else None
    donors = {name: np.arange(len(table.rows)) for name in inputs.needed}
    for number, arm in enumerate(arms.names):
        rows = arms.of_rows == number
        variables = [
            replace(_variable(name, columns[name][rows], forms[name], arm), ignores=echoes[name])
            for name in names
        ]
        known, scores = list(_follow_up_and_weights(table, options, rows)), None
        if outcome is not None:
            known.insert(0, outcome[rows])
            scores = normal_scores_if_skewed(outcome[rows])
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


def filled(table: Table, options: Options, number: int) -> Table:
    """Imputation `number` of this table. A missing value takes that of another row of its arm."""
    rng = Streams(options.seed).generator(Purpose.IMPUTATION, number)
    table = replace(table, is_imputed=True)
    # Imputed values can leave a derived one undefined, as in log(a - b). It is then imputed itself.
    while (inputs := Inputs.of_models(table, options)).needed:
        donors = _donors(table, options, inputs, rng)
        table = replace(
            table,
            columns=table.columns | {k: table.columns[k][own] for k, own in donors.items()},
            imputed=_with_rows(table.imputed, _in_table_order(inputs.needed, options)),
            filled=_with_rows(table.filled, inputs.needed),
        )
        table = completed_by_imputation(table, options)
    return table


def _in_table_order(needed: dict[str, Bools], options: Options) -> dict[str, Bools]:
    return {name: needed[name] for name in options.underlying(options.predictors) if name in needed}
