"""The parts of Newton's method that models share, with the limits of R's lm and glm."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.models.model import DesignMatrix

MAX_STEPS = 25
CONVERGED = 1e-7  # largest change of a linear predictor
SAFE_STEP = 1.5  # a step that moves no predictor further cannot raise a canonical link's loss
ALIASED = 1e-7  # share of a column's norm left by the columns before it: lm's tolerance
VANISHED = 1e-11  # the same under working weights, where separation shrinks it: glm's tolerance
PIVOT_FLOOR = 1e-7  # normal equations are trusted while each pivot keeps this share of its entry


def cholesky_whitener(hessian: Floats) -> Floats | None:
    """W with W'W = the inverse; or None if the Hessian is too ill-conditioned for this."""
    lower, failed = lapack.dpotrf(hessian, lower=True)
    if failed or not (lower.diagonal() ** 2 > PIVOT_FLOOR * hessian.diagonal()).all():
        return None
    return lapack.dtrtri(lower, lower=True)[0]


def triangle_of(design: DesignMatrix, v: Floats, rows: slice) -> Floats:
    """R with R'R = X'VX, by QR. That of several parts is the QR of theirs, stacked."""

    def stacked(upper: Floats, lower: Floats) -> Floats:
        return np.asarray(np.linalg.qr(np.vstack([upper, lower]), mode="r"))

    def own() -> Floats:
        triangle = np.zeros((len(design), len(design)))
        for part, x in design.chunks(rows):
            triangle[:] = stacked(triangle, (x * np.sqrt(v[part])).T)
        return triangle

    return across.total(own, join=stacked)


def qr_whitener(triangle: Floats, least: float) -> tuple[Floats, Bools]:
    """W from such a triangle, leaving out each column of which earlier ones leave under `least`.

    Returns W, with zeros for those columns, and which columns remain.
    """
    p = len(triangle)
    norms = np.linalg.norm(triangle, axis=0)
    kept = np.abs(triangle.diagonal()) > least * norms
    if not kept.all():  # Gram-Schmidt, since a column that is left out must not explain later ones
        left, triangle = triangle.T.copy(), np.zeros((p, p))
        for j in range(p):
            size = np.linalg.norm(left[j])
            kept[j] = size > least * norms[j]
            if kept[j]:
                direction = left[j] / size
                triangle[j, j:] = left[j:] @ direction
                left[j:] -= np.outer(triangle[j, j:], direction)
    whitener = np.zeros((int(kept.sum()), p))
    whitener[:, kept] = lapack.dtrtri(triangle[kept][:, kept].T, lower=True)[0]
    return whitener, kept


class Verdict(NamedTuple):
    converged: bool
    overshoots: bool  # the step is long, and the loss is rising again at its end


def judge(
    change: Floats, delta: Floats, fall: Callable[[], float], safe: float = SAFE_STEP
) -> Verdict:
    """Of a step `delta` in the coefficients of the sample's columns, which makes this `change`.

    `fall` says how fast the loss is falling at its end. Since the loss is convex, it has fallen if
    it is still falling there.
    """
    if not across.in_parts():
        largest = np.abs(change).max(initial=0)
        return Verdict(largest < CONVERGED, largest > safe and fall() < 0)
    bound = np.abs(delta).sum(axis=-1).max()  # since every column lies between -1 and 1
    return across.decided(
        lambda: (np.abs(change).max(initial=0), fall() if bound > safe else 0),
        lambda own: Verdict(own[0] < CONVERGED, own[0] > safe and own[1] < 0),
        guess=Verdict(bound < CONVERGED, False),
        join=lambda a, b: (np.maximum(a[0], b[0]), a[1] + b[1]),
    )


def step_length(loss: Callable[[Floats], Floats], predictor: Floats, change: Floats) -> float:
    """Halve a long step until it no longer raises the loss, which is given row by row."""

    def lowers(length: float) -> bool:
        def rise() -> float:
            before = loss(predictor)
            rounding = 1e-12 * (np.abs(before).sum() + 1)
            return float((loss(predictor + length * change) - before).sum() - rounding)

        return across.decided(rise, lambda total: total <= 0, guess=True)

    return next(filter(lowers, (0.5**halvings for halvings in range(40))), 0.5**40)
