"""Full-sample fits of the score and outcome models."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.kernels import careful, links
from wate_dist.stats.sample import Models, Sample
from wate_dist.stats.scales import FAMILIES

_CHUNK = 8192


@dataclass(frozen=True)
class Fit:
    """A regression on the rows `rows` of a sample. With no columns, `mean` is simply given."""

    sample: Sample
    rows: slice
    y: Floats  # (rows,)
    family: int
    index: Ints  # (p,) the columns kept
    coef: Floats  # (p,)
    mean: Floats  # (n,) predicted for every row of the sample
    whitener: Floats  # (rank, p), with whitener' whitener = the inverse Hessian
    aliased: tuple[int, ...] = ()  # the columns dropped
    condition: int = careful.REGULAR

    @property
    def separated(self) -> bool:
        return bool(self.condition & careful.SEPARATED)

    @property
    def unfitted(self) -> bool:
        return bool(self.condition & careful.UNFITTED)

    @property
    def w(self) -> Floats:
        return self.sample.weights[self.rows]

    @cached_property
    def residual(self) -> Floats:
        return self.y - self.mean[self.rows]

    @property
    def working_weight(self) -> Floats:
        return self.w * links.variances(self.mean[self.rows], self.family)

    @cached_property
    def reach(self) -> Floats:
        """The largest absolute value of each column."""
        return np.max([np.abs(x).max(axis=1) for _, x in self.chunks(self.rows)], axis=0)

    def chunks(self, rows: slice) -> Iterator[tuple[slice, Floats]]:
        """The design (p, some rows) piece by piece, each with its place in the sample."""
        leading = self.index.tolist() == list(range(len(self.index)))
        index = slice(len(self.index)) if leading else self.index  # a slice needs no copy
        for start in range(rows.start, rows.stop, _CHUNK):
            part = slice(start, min(start + _CHUNK, rows.stop))
            yield part, self.sample.columns[index, part]


@dataclass(frozen=True)
class Fitted:
    sample: Sample
    scores: tuple[Fit, ...]  # (K,)
    outcomes: tuple[tuple[Fit, Fit], ...]  # (M,) pairs: treated arm, control arm
    y: Floats  # (M, n) each outcome model's outcome


def _given(sample: Sample, rows: slice, y: Floats, mean: Floats) -> Fit:
    nothing = np.empty(0, np.int64)
    return Fit(sample, rows, y, links.GAUSSIAN, nothing, np.empty(0), mean, np.empty((0, 0)))


def _fit(sample: Sample, columns: tuple[int, ...], rows: slice, y: Floats, family: int) -> Fit:
    index = np.array(columns)
    coef, lower, kept, condition = careful.fit_one(
        sample.columns, index, rows.start, y, sample.weights[rows], family
    )
    aliased = tuple(index[~kept].tolist())
    index, coef, lower = index[kept], coef[kept], lower[kept][:, kept]
    mean = np.empty(sample.n)
    careful.predict(sample.columns, index, 0, coef, mean)
    links.to_means(mean, family)
    active = lower.diagonal() > 0
    whitener = np.zeros((int(active.sum()), len(index)))
    if active.any():
        whitener[:, active] = dtrtri(lower[active][:, active], lower=True)[0]
    return Fit(sample, rows, y, family, index, coef, mean, whitener, aliased, condition)


def fit_scores(sample: Sample, columns: tuple[int, ...]) -> Fit:
    rows = slice(0, sample.n)
    if columns:
        return _fit(sample, columns, rows, sample.z, links.BINOMIAL)
    assert sample.known_scores is not None
    return _given(sample, rows, sample.z, sample.known_scores)


def fit_models(sample: Sample, models: Models) -> Fitted:
    """Fit each model once. Both arms must have rows."""
    family = FAMILIES.index(models.family)
    y = sample.outcomes[[model.outcome for model in models.outcomes]]

    def in_arm(columns: tuple[int, ...], outcome: Floats, rows: slice) -> Fit:
        if columns:
            return _fit(sample, columns, rows, outcome[rows], family)
        return _given(sample, rows, outcome[rows], np.zeros(sample.n))

    treated, control = sample.arms
    outcomes = tuple(
        (in_arm(model.columns, outcome, treated), in_arm(model.columns, outcome, control))
        for model, outcome in zip(models.outcomes, y, strict=True)
    )
    scores = tuple(fit_scores(sample, columns) for columns in models.scores)
    return Fitted(sample, scores, outcomes, y)


def separates_completely(score: Fit) -> bool:
    """Whether the fitted scores put every row on its own arm's side of one half."""
    return score.separated and bool((np.abs(score.residual) < 0.5).all())
