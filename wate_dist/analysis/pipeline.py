"""One analysis, from a table and checked options to a result.

Subgroups are outermost, then imputations, then a cross-fitting's splits. Each complete table gives
a `Piece`, and pieces are pooled before they become a result's tables.
"""

import functools

from wate_dist.analysis import prepare
from wate_dist.analysis.assembly import assemble
from wate_dist.analysis.imputation.tables import Tables
from wate_dist.analysis.options import Options
from wate_dist.analysis.outcomes import outcome_piece
from wate_dist.analysis.piece import Piece
from wate_dist.analysis.pooling import pool
from wate_dist.analysis.result import Result, Weighing
from wate_dist.analysis.subgroups import with_subgroups
from wate_dist.analysis.survival.analysis import survival_piece
from wate_dist.analysis.survival.columns import follow_up_of
from wate_dist.analysis.survival.curves import time_axis
from wate_dist.analysis.weighed import design_piece
from wate_dist.backends.mapping import map_in_order
from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.threads import one_thread
from wate_dist.errors import InputError, explained_by
from wate_dist.tables.loading import Loaded


def _of_table(tables: Tables, number: int, backend: BackendSettings) -> Piece:
    table, options = tables.completed(number), tables.options
    if options.learning:
        from wate_dist.analysis.learning.analysis import learned_piece

        return learned_piece(table, options, backend)
    mapper, notes = functools.partial(map_in_order, backend), list[str]()
    layout = prepare.lay_out(prepare.trimmed(table, options), options, notes)
    if options.outcome:
        means = prepare.fit_means(layout, augmented=options.estimator == "augmented")
        return outcome_piece(layout, means, mapper, notes)
    weighting = prepare.fit_weights(layout)
    if options.survival:
        axis = time_axis(follow_up_of(tables.reference)[0], options.survival.curves_end)
        return survival_piece(layout, weighting, axis, mapper, notes)
    return design_piece(layout, weighting, notes)


def _of_imputation(tables: Tables, number: int) -> Piece:
    """A task. Nothing is left for later, since that would keep every table in memory."""
    try:
        piece = _of_table(tables, number, BackendSettings("serial"))
    except InputError as error:
        if number == 0:  # then it is hardly the imputation's fault
            raise
        raise InputError(f"In imputation {number + 1}: {error}") from error
    piece.weighed.baseline.get()
    if piece.followed:
        piece.followed.curves.get()
    return piece


def _pooled(tables: Tables, backend: BackendSettings) -> Piece:
    if tables.count == 1:
        return _of_table(tables, 0, backend)
    pieces = map_in_order(backend, _of_imputation, tables, range(tables.count), "imputations")
    return pool(pieces, len(tables.first.index), imputed=True)


def analyse(
    data: Loaded, options: Options, backend: BackendSettings, notes: list[str]
) -> Weighing | Result:
    """`notes` holds any warnings from reading the data. With no outcome, there is no Result."""
    if options.learning:
        options.learning.check(options, travels=backend.name != "serial")
    with one_thread(), explained_by(notes):
        tables = Tables.of(data, options, notes)
        if options.by:
            return with_subgroups(tables, functools.partial(_pooled, backend=backend), notes)
        return assemble(_pooled(tables, backend), data.index, notes)
