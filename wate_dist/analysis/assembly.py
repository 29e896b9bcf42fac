"""A piece becomes what the user gets."""

from typing import Any

import numpy as np
import pandas as pd

from wate_dist.analysis.frames import Frames
from wate_dist.analysis.piece import ByRow, Estimated, Followed, Piece
from wate_dist.analysis.result import Result, Weighing
from wate_dist.analysis.survival.curves import curves_frame
from wate_dist.analysis.verdicts import about_errors
from wate_dist.errors import printable
from wate_dist.reporting.parts import Imputation
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.status import Status


def _on_index(by_row: ByRow, values: Floats, index: pd.Index, names: list[str]) -> pd.DataFrame:
    """From (columns, analysed rows) to all the user's rows, in the user's order."""
    full = np.full((len(values), len(index)), np.nan)
    for target, source in zip(full, values, strict=True):
        target[by_row.rows] = source
    return pd.DataFrame(full.T, index, names, copy=False)


def _described(piece: Piece, index: pd.Index) -> dict[str, Any]:
    arms, weighed, by_row = piece.arms, piece.weighed, piece.by_row
    names = [tilt.name for tilt in piece.options.procedure.estimands]
    order, treated = (arms.shown, arms.treated) if arms.several else ([0, 1], 0)
    keys, sizes = [arms.keys[a] for a in order], weighed.sizes.round().astype(int).tolist()
    inside, outside = weighed.score_counts.round().astype(int).tolist()
    if arms.several:
        scores = _on_index(by_row, by_row.scores[order], index, keys)
    else:
        scores = _on_index(by_row, by_row.scores, index, ["propensity"])["propensity"]
    by_estimand, by_arm = pd.Index(names), pd.Index(keys)
    return {
        "balance": weighed.balance,
        "effective_sizes": pd.DataFrame(weighed.effective_sizes[order].T, by_estimand, by_arm),
        "largest_shares": pd.DataFrame(weighed.largest_shares[order].T, by_estimand, by_arm),
        "score_counts": {arms.keys[a]: inside[a] for a in order},
        "outside_score_counts": {arms.keys[a]: outside[a] for a in order if arms.several},
        "arms": {arms.labels[a]: sizes[a] for a in arms.shown},
        "treated": None if treated is None else arms.labels[treated],
        "control": arms.labels[-1],
        "n_treated": None if treated is None else sizes[treated],
        "n_control": sizes[-1],
        "n_clusters": piece.n_clusters,
        "excluded": piece.excluded,
        "settings": piece.options.describe(),
        "account": piece.account,
        "titles": piece.titles,
        "learning": piece.learning,
        "imputation": _imputation(piece),
        "later_baseline": weighed.baseline,
        "later_coefficients": weighed.coefficients,
        "subgroups": {},
        "overall": None,
        "propensity": scores,
        "weights": _on_index(by_row, by_row.weights, index, names),
    }


def _imputation(piece: Piece) -> Imputation | None:
    if not piece.imputations:
        return None
    information = pd.DataFrame()
    if estimated := piece.estimated:
        frames = Frames(piece, estimated)
        information = frames.by_contrast(fraction_missing=estimated.missing_information)
    supplied = piece.options.imputation_column is not None
    return Imputation(piece.imputations, supplied, piece.imputed, information)


def _curves(piece: Piece, followed: Followed) -> pd.DataFrame:
    names = [tilt.name for tilt in piece.options.procedure.estimands]
    return curves_frame(followed.curves.get(), piece.arms, names, piece.options.level)


def _fewest_resamples(piece: Piece, estimated: Estimated) -> dict[str, int]:
    procedure = piece.options.procedure
    failed = (estimated.failed_resamples * (estimated.status == Status.OK)).max(axis=(0, 1, 2))
    return dict(zip(procedure.methods, (procedure.resamples - failed).tolist(), strict=False))


def assemble(piece: Piece, index: pd.Index, notes: list[str]) -> Weighing | Result:
    """`notes` are about the whole table, and come before the piece's own."""
    described, estimated, followed = _described(piece, index), piece.estimated, piece.followed
    notes = [*notes, *piece.notes]
    if estimated is None:
        return Weighing(warnings=tuple(map(printable, dict.fromkeys(notes))), **described)
    frames = Frames(piece, estimated)
    tests = frames.tests()
    notes += about_errors(piece, estimated)
    defined = np.isfinite(estimated.joint.effects).all(axis=-1).T.ravel()
    if piece.arms.several and tests["p_value"][defined].isna().any():
        notes.append(
            "The arms cannot be tested jointly, as their covariance is singular. That happens with "
            "no more clusters than arms, or with a constant outcome in two arms."
        )
    return Result(
        table=frames.effects(),
        means=frames.means(),
        tests=tests,
        fewest_resamples=_fewest_resamples(piece, estimated),
        follow_up=followed.table if followed else None,
        time_axis=followed.axis if followed else None,
        later_curves=Later(_curves, piece, followed) if followed else None,
        later_sensitivity=Later(frames.sensitivity),
        warnings=tuple(map(printable, dict.fromkeys(notes))),
        **described,
    )
