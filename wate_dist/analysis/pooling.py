"""Several analyses as one: of imputed tables, or of a cross-fitting's splits."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.analysis.record import Analysis, Balance, ByRow, Estimated, Evidence, WeightSummary
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.results.records import Baseline
from wate_dist.stats.caching import Later
from wate_dist.stats.variance import pooling
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.joint import Joint


def stacked(parts: Sequence[Interval]) -> Interval:
    return Interval(
        *(np.array([getattr(part, f.name) for part in parts]) for f in fields(Interval))
    )


def mean_by_index(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames).groupby(level=0, sort=False).mean()


def mean_by_text(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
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
        counts = {
            row: _mean_counts([each.counts.get(row, {}) for each in own])
            for row in rows
            if first.counts
        }
        variables.append(replace(first, rows=rows, missing=missing, counts=counts))
    others = (
        mean_by_index([getattr(p, k) for p in parts]) for k in ("smd", "variance_ratios", "ks")
    )
    return Baseline(variables, mean_by_text([part.table for part in parts]), *others)


def _coefficients(later: list[Later[pd.DataFrame]]) -> pd.DataFrame:
    table = mean_by_text([each.get() for each in later])
    with np.errstate(over="ignore"):
        return table.assign(odds_ratio=np.exp(table["coefficient"]))


def _summary(parts: list[WeightSummary]) -> WeightSummary:
    names = ("sizes", "effective_sizes", "largest_shares", "score_counts", "totals", "unit")
    return WeightSummary(
        **{name: np.mean([getattr(part, name) for part in parts], axis=0) for name in names},
        balance=Balance.of(mean_by_index([part.balance.table() for part in parts])),
        baseline=Later(_baseline, [part.baseline for part in parts]),
        coefficients=Later(_coefficients, [part.coefficients for part in parts]),
    )


def _combined(
    parts: list[Estimated], of_intervals: Callable[[Interval], Interval], joint: Joint
) -> Estimated:
    changes: dict[str, Any] = {
        name: np.max([getattr(part, name) for part in parts], axis=0)
        for name in ("status", "failed_resamples", "irregular_resamples")
    }
    for name in ("means", "log_risk_ratios", "differences", "effects"):
        changes[name] = of_intervals(stacked([getattr(part, name) for part in parts]))
    if events := [part.events for part in parts if part.events is not None]:
        changes["events"] = np.mean(events, axis=0)
    return replace(parts[0], joint=joint, **changes)


def rubins_estimates(parts: list[Estimated], units: int) -> Estimated:
    """Of imputed data sets that have so many independent units."""
    joint = pooling.rubin_jointly([part.joint for part in parts], units)
    return _combined(parts, lambda together: pooling.rubin(together, units), joint)


def _distinct(diagnostics: list[list[Diagnostic]]) -> list[Diagnostic]:
    """The first analysis's diagnostics, and those of the others that say something new."""
    found = list(diagnostics[0])
    for own in diagnostics[1:]:
        seen = {(diagnostic.code, diagnostic.subject) for diagnostic in found}
        found += [
            diagnostic for diagnostic in own if (diagnostic.code, diagnostic.subject) not in seen
        ]
    return found


def _excluded(parts: list[Analysis], summary: WeightSummary) -> dict[str, int]:
    """The reason that varies most takes up the rounding, so that the rows still add up."""
    counts = [part.excluded for part in parts]
    if excluded := _mean_counts(counts):
        total = parts[0].summary.sizes.sum() + sum(counts[0].values())
        varying = max(excluded, key=lambda why: np.ptp([each.get(why, 0) for each in counts]))
        excluded[varying] += round(total - summary.sizes.round().sum()) - sum(excluded.values())
    return excluded


class _RowMeans:
    """Summed as they come, so that memory does not grow with the analyses."""

    def __init__(self, first: ByRow, length: int) -> None:
        self._scores = np.zeros((len(first.scores), length))
        self._weights, self._counts = np.zeros((len(first.weights), length)), np.zeros(length)
        self._arms = np.zeros(length, np.uint8)

    def add(self, part: ByRow) -> None:
        self._scores[:, part.rows] += part.scores
        self._weights[:, part.rows] += part.weights
        self._counts[part.rows] += 1
        self._arms[part.rows] = part.arms

    def mean(self) -> ByRow:
        rows = np.flatnonzero(self._counts)
        scores, weights = (v[:, rows] / self._counts[rows] for v in (self._scores, self._weights))
        return ByRow(rows, scores, weights, self._arms[rows])


def _averaged(analyses: Iterable[Analysis], length: int) -> tuple[Analysis, list[Analysis]]:
    """All but the estimates, averaged; and the parts. `length` is that of the user's table."""
    parts: list[Analysis] = []
    for analysis in analyses:
        if not parts:
            by_row = _RowMeans(analysis.by_row, length)
        elif analysis.arms.labels != parts[0].arms.labels:
            raise InputError(
                f"The imputed data sets have different arms: {listing(parts[0].arms.labels)} in "
                f"one, and {listing(analysis.arms.labels)} in another. Leave out the rare arm, "
                "with subset."
            )
        by_row.add(analysis.by_row)
        parts.append(replace(analysis, by_row=parts[0].by_row) if parts else analysis)
    summary = _summary([part.summary for part in parts])
    average = replace(
        parts[0],
        excluded=_excluded(parts, summary),
        imputed=_mean_counts([part.imputed for part in parts]),
        diagnostics=_distinct([part.diagnostics for part in parts]),
        by_row=by_row.mean(),
        summary=summary,
    )
    return average, parts


def pool_splits(analyses: list[Analysis], length: int, evidence: Evidence) -> Analysis:
    """By the median over the splits of a cross-fitting. `evidence` is of all of them."""
    whole = _averaged(analyses, length)[0] if len(analyses) > 1 else analyses[0]
    if len(parts := [each.estimated for each in analyses if each.estimated]) > 1:
        with np.errstate(all="ignore"):
            joint = pooling.median_jointly([part.joint for part in parts])
            whole = replace(whole, estimated=_combined(parts, pooling.median_of_splits, joint))
    with np.errstate(all="ignore"):
        by_kind = zip(*(each.evidence for each in analyses), strict=True)
        others = tuple(own[0].over_splits(own) for own in by_kind)
    return replace(
        whole,
        evidence=(evidence, *others),
        diagnostics=[*whole.diagnostics, *evidence.diagnostics()],
    )


def pool_imputations(analyses: Iterable[Analysis], length: int) -> Analysis:
    """By Rubin's rules."""
    whole, parts = _averaged(analyses, length)
    rows = round(whole.summary.sizes.sum())
    # Trimming keeps other clusters in each data set.
    units = round(np.mean([part.few_units or rows for part in parts]))
    with np.errstate(all="ignore"):
        if estimates := [part.estimated for part in parts if part.estimated]:
            missing = pooling.missing_information(stacked([e.effects for e in estimates]), rows)
            estimated = replace(rubins_estimates(estimates, units), missing_information=missing)
            whole = replace(whole, estimated=estimated)
        evidence = zip(*(part.evidence for part in parts), strict=True)
        pooled = tuple(own[0].pooled(own, units) for own in evidence)
    return replace(whole, evidence=pooled, imputations=len(parts))
