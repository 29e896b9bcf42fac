"""Several pieces as one: of imputed tables, or of a cross-fitting's splits."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.analysis.piece import ByRow, Estimated, Followed, Piece, Weighed
from wate_dist.analysis.survival.curves import Curves
from wate_dist.errors import InputError, listing
from wate_dist.reporting.parts import Baseline, Learning
from wate_dist.stats.caching import Later
from wate_dist.stats.variance import pooling
from wate_dist.stats.variance.intervals import Interval

_FIGURE_OR_NAME = re.compile(r"""(?P<name>(?<!\w)'.*?'(?!\w)|".*?"|[^\W\d]\w*)|[\d.,]*\d""")


def _stacked(parts: Sequence[Interval]) -> Interval:
    return Interval(
        *(np.array([getattr(part, f.name) for part in parts]) for f in fields(Interval))
    )


def _mean_by_index(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames).groupby(level=0, sort=False).mean()


def _mean_by_text(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if frames[0].empty:
        return frames[0]
    keys = list(frames[0].select_dtypes(exclude="number"))
    return pd.concat(frames).groupby(keys, sort=False, as_index=False).mean()[frames[0].columns]


def _mean_counts(parts: Sequence[dict[str, int]]) -> dict[str, int]:
    keys = dict.fromkeys(key for part in parts for key in part)
    return {key: round(np.mean([part.get(key, 0) for part in parts])) for key in keys}


def _baseline(later: list[Later[Baseline]]) -> Baseline:
    parts = [each.get() for each in later]
    variables = []
    for first in parts[0].variables:
        own = [each for part in parts for each in part.variables if each.name == first.name]
        # A rare level may be in some tables only.
        rows = {row: level for each in own for row, level in each.rows.items()}
        missing = _mean_counts([each.missing for each in own])
        variables.append(replace(first, rows=rows, missing=missing))
    others = (
        _mean_by_index([getattr(p, k) for p in parts]) for k in ("smd", "variance_ratios", "ks")
    )
    return Baseline(variables, _mean_by_text([part.table for part in parts]), *others)


def _coefficients(later: list[Later[pd.DataFrame]]) -> pd.DataFrame:
    table = _mean_by_text([each.get() for each in later])
    with np.errstate(over="ignore"):
        return table.assign(odds_ratio=np.exp(table["coefficient"]))


def _weighed(parts: list[Weighed]) -> Weighed:
    names = ("sizes", "effective_sizes", "largest_shares", "score_counts", "totals", "unit")
    return Weighed(
        **{name: np.mean([getattr(part, name) for part in parts], axis=0) for name in names},
        balance=_mean_by_index([part.balance for part in parts]),
        baseline=Later(_baseline, [part.baseline for part in parts]),
        coefficients=Later(_coefficients, [part.coefficients for part in parts]),
    )


def _estimated(parts: list[Estimated], units: int | None, rows: int) -> Estimated:
    """By Rubin's rules over so many units; or, with None, by the median of the splits."""
    changes: dict[str, Any] = {
        name: np.max([getattr(part, name) for part in parts], axis=0)
        for name in ("status", "failed_resamples", "irregular_resamples")
    }
    for name in ("means", "log_risk_ratios", "effects"):
        stacked = _stacked([getattr(part, name) for part in parts])
        if units is None:
            changes[name] = pooling.median_of_splits(stacked)
        else:
            changes[name] = pooling.rubin(stacked, units)
    if units is not None:
        effects = _stacked([part.effects for part in parts])
        changes["missing_information"] = pooling.missing_information(effects, rows)
    joints = [part.joint for part in parts]
    joint = (
        pooling.median_jointly(joints) if units is None else pooling.rubin_jointly(joints, units)
    )
    return replace(parts[0], joint=joint, **changes)


def _curves(parts: list[Curves], units: int) -> Curves:
    with np.errstate(all="ignore"):
        risk = pooling.rubin(_stacked([part.risk for part in parts]), units)
    return Curves(parts[0].times, risk, np.mean([part.at_risk for part in parts], axis=0))


def _followed(parts: list[Followed], units: int) -> Followed:
    table = _mean_by_index([part.table for part in parts])
    counts = ["rows", "events", "competing", "censored"]
    table[counts] = table[counts].round().astype(int)
    return Followed(table, parts[0].axis, Later(_curves, [p.curves.get() for p in parts], units))


def _learning(parts: list[Learning]) -> Learning:
    splits = pd.concat([part.splits for part in parts])
    if len(splits):
        splits = splits.groupby(["split", "estimand"], sort=False, as_index=False).mean()
    return replace(
        parts[0],
        splits=splits,
        losses=_mean_by_text([part.losses for part in parts]),
        stack_weights=_mean_by_index([part.stack_weights for part in parts]),
        calibration=_mean_by_index([part.calibration for part in parts]),
        clipped=float(np.mean([part.clipped for part in parts])),
    )


def _gist(note: str) -> str:
    """A warning without its figures, or the details after its heading. Names stay whole."""
    if heading := re.match(r"(Extreme|Few) [\w ]+:", note):
        return heading[0]
    return re.sub(_FIGURE_OR_NAME, lambda found: found["name"] or "", note)


def _distinct(notes: list[list[str]]) -> list[str]:
    """The first piece's warnings, and those of the others that say something new."""
    found, seen = list(notes[0]), set(map(_gist, notes[0]))
    for own in notes[1:]:
        found += [note for note in own if _gist(note) not in seen]
        seen.update(map(_gist, own))
    return found


def _excluded(parts: list[Piece], weighed: Weighed) -> dict[str, int]:
    """The reason that varies most takes up the rounding, so that the rows still add up."""
    counts = [part.excluded for part in parts]
    if excluded := _mean_counts(counts):
        total = parts[0].weighed.sizes.sum() + sum(counts[0].values())
        varying = max(excluded, key=lambda why: np.ptp([each.get(why, 0) for each in counts]))
        excluded[varying] += round(total - weighed.sizes.round().sum()) - sum(excluded.values())
    return excluded


class _RowMeans:
    """Summed as they come, so that memory does not grow with the pieces."""

    def __init__(self, first: ByRow, length: int) -> None:
        self._scores = np.zeros((len(first.scores), length))
        self._weights, self._counts = np.zeros((len(first.weights), length)), np.zeros(length)

    def add(self, part: ByRow) -> None:
        self._scores[:, part.rows] += part.scores
        self._weights[:, part.rows] += part.weights
        self._counts[part.rows] += 1

    def mean(self) -> ByRow:
        rows = np.flatnonzero(self._counts)
        return ByRow(
            rows, *(v[:, rows] / self._counts[rows] for v in (self._scores, self._weights))
        )


def pool(pieces: Iterable[Piece], length: int, *, imputed: bool) -> Piece:
    """`length` is that of the user's table."""
    parts: list[Piece] = []
    for piece in pieces:
        if not parts:
            by_row = _RowMeans(piece.by_row, length)
        elif piece.arms.labels != parts[0].arms.labels:
            raise InputError(
                f"The imputed data sets have different arms: {listing(parts[0].arms.labels)} in "
                f"one, and {listing(piece.arms.labels)} in another. Leave out the rare arm, with "
                "subset."
            )
        by_row.add(piece.by_row)
        parts.append(replace(piece, by_row=parts[0].by_row) if parts else piece)
    first, weighed = parts[0], _weighed([part.weighed for part in parts])
    if len(parts) == 1:
        return first
    rows = round(weighed.sizes.sum())
    units = first.n_clusters or rows
    estimated = [part.estimated for part in parts if part.estimated]
    followed = [part.followed for part in parts if part.followed]
    learning = [part.learning for part in parts if part.learning]
    with np.errstate(all="ignore"):
        return replace(
            first,
            excluded=_excluded(parts, weighed),
            imputed=_mean_counts([part.imputed for part in parts]),
            notes=_distinct([part.notes for part in parts]),
            by_row=by_row.mean(),
            weighed=weighed,
            imputations=len(parts) * imputed,
            estimated=_estimated(estimated, units if imputed else None, rows)
            if estimated
            else None,
            followed=_followed(followed, units) if followed else None,
            learning=_learning(learning) if learning else None,
        )
