"""One completed copy of a table. Each arm is imputed alone, with the outcome as a predictor."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from wate_dist.analysis import roles
from wate_dist.analysis.arms import Arms, read_arms
from wate_dist.analysis.options import Options
from wate_dist.analysis.survival.columns import follow_up_of
from wate_dist.analysis.table import Table, complete, derive_again
from wate_dist.errors import InputError
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.effects.follow_up import CAUSE, COMPETING
from wate_dist.stats.models.imputation import DONORS, Variable, impute
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Factor, is_categorical, usable
from wate_dist.tables.expressions.nodes import Name, walk


def gaps_in(table: Table, options: Options) -> dict[str, Bools]:
    """Of the stored columns that the models' covariates are made from."""
    gaps = {name: ~usable(table.columns[name]) for name in options.imputable}
    return {name: rows for name, rows in gaps.items() if rows.any()}


def _nelson_aalen(time: Floats, event: Bools) -> Floats:
    """The cumulative hazard at each row's own time."""
    _, places = np.unique(time, return_inverse=True)
    at_risk = np.bincount(places)[::-1].cumsum()[::-1]
    return (np.bincount(places, event) / at_risk).cumsum()[places]


def _outcomes(table: Table, options: Options, arms: Arms, rows: Bools) -> Iterator[Floats]:
    if options.survival:
        time, kind = (values[rows] for values in follow_up_of(table))
        for event in (kind == CAUSE, kind == COMPETING):
            yield from (event, _nelson_aalen(time, event))
    if options.outcome:
        yield roles.read_outcome(table, options, arms, []).y[rows]
    if (weights := roles.read_weights(table, options)) is not None:
        yield weights[rows]


def _curved(options: Options, gappy: Iterable[str]) -> set[str]:
    """The columns that some model takes as other than a straight line."""
    derived = [name for name in (*options.predictors, *options.auxiliary) if name in options.derive]
    nodes = (node for formula in options.formulas for node in formula.variables)
    inside = [
        n.name for x in nodes if not isinstance(x, Name) for n, _ in walk(x) if isinstance(n, Name)
    ]
    return {*options.underlying([*derived, *inside]), *(gappy if options.learning else ())}


def _variable(
    table: Table, name: str, rows: Bools, arm: str, categorical: bool, curved: bool
) -> Variable:
    column = table.columns[name][rows]
    missing = ~usable(column)
    if missing.any() and (count := int((~missing).sum())) < DONORS:
        raise InputError(
            f"{name!r} cannot be imputed: the {arm} arm has {count} of its values, and needs "
            f"{DONORS}. Leave it out of the covariates, or merge small arms or subgroups."
        )
    if not (categorical or isinstance(column, Factor)):
        x, seen = column.values, column.values[~missing]
        if not curved or len(np.unique(seen)) < 3:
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


def filled(table: Table, options: Options, number: int) -> Table:
    """Imputation `number` of this table. A gap takes the value of another row of its arm."""
    arms, gaps = read_arms(table, options), gaps_in(table, options)
    rng = Streams(options.seed).generator(Purpose.IMPUTATION, number)
    names = sorted({*options.imputable, *options.auxiliary})  # so that their order changes nothing
    categorical = {k for k in names if is_categorical(table.columns[k])} | options.factor_names
    sources = {name: np.arange(len(table.rows)) for name in gaps}
    curved = _curved(options, gaps)
    for a, arm in enumerate(arms.names if gaps else ()):
        rows = arms.of_rows == a
        variables = [_variable(table, k, rows, arm, k in categorical, k in curved) for k in names]
        known = np.reshape([*_outcomes(table, options, arms, rows)], (-1, rows.sum()))
        drawn = impute([*variables, Variable(known, np.zeros(rows.sum(), bool))], rng)
        for name, own in zip(names, drawn, strict=False):
            if name in sources:
                sources[name][rows] = np.flatnonzero(rows)[own]
    columns = table.columns | {name: table.columns[name][own] for name, own in sources.items()}
    table = replace(table, columns=columns, imputed=gaps, is_imputed=True)
    return complete(derive_again(table, options, set(gaps)), options, [], after_imputing=True)
