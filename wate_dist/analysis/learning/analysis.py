"""One table's analysis by learners: a piece for each split, and the median of those."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wate_dist.analysis import prepare
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.learning.evidence import about_learners, evidence
from wate_dist.analysis.learning.fitting import Predictions, cross_fit
from wate_dist.analysis.options import Options
from wate_dist.analysis.outcomes import outcome_piece
from wate_dist.analysis.piece import Piece
from wate_dist.analysis.pooling import pool
from wate_dist.analysis.table import Table
from wate_dist.analysis.weighed import design_piece
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import InputError
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.cross_fitted import CrossFitted
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.inference import map_here
from wate_dist.stats.models.scores import Scores


def _scores(layout: prepare.Layout, predicted: Floats) -> Scores:
    """`predicted` is in the user's order of rows."""
    e = predicted[layout.sample.order]
    return Scores(layout.sample, np.array([e, 1 - e]), None)


def _of_split(layout: prepare.Layout, found: Predictions, split: int, notes: list[str]) -> Piece:
    predicted = found.values[split]
    if found.clipped[split].all():
        raise InputError(
            "The score learner is all but certain of every row's treatment, so no treated row has "
            "a comparable control. Remove covariates that follow from the treatment; or, if it is "
            "a single tree, use a learner that gives probabilities between 0 and 1."
        )
    scores = _scores(layout, predicted[0].clip(*found.limits))
    weighting = Weighting(scores, layout.options.procedure.estimands)
    if layout.options.outcome is None:
        return design_piece(layout, weighting, notes)
    means = CrossFitted(weighting, predicted[1:, layout.sample.order])
    return outcome_piece(layout, means, map_here, notes)


def learned_piece(table: Table, options: Options, backend: BackendSettings) -> Piece:
    learners, notes = options.learning, list[str]()
    assert learners

    def to_trim(layout: prepare.Layout) -> Scores:
        found = cross_fit(layout, learners, backend, with_outcome=False)
        return _scores(layout, found.values[:, 0].mean(axis=0))

    layout = prepare.lay_out(prepare.trimmed(table, options, to_trim), options, notes)
    found = cross_fit(layout, learners, backend, with_outcome=options.outcome is not None)
    pieces = [_of_split(layout, found, split, notes) for split in range(len(found.values))]
    effects = {
        split: Frames(piece, piece.estimated).effects()[["estimand", "estimate", "se"]]
        for split, piece in enumerate(pieces, 1)
        if piece.estimated
    }
    splits = pd.concat(effects, names=["split"]).reset_index(0) if effects else pd.DataFrame()
    learning = evidence(found, learners, splits.reset_index(drop=True))
    piece = pool(pieces, len(table.index), imputed=False)
    cautions = about_learners(found, learning, options.procedure.scale != "difference")
    return replace(piece, learning=learning, notes=[*piece.notes, *cautions])
