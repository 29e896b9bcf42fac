"""The parts of Newton's method that models share, with the limits of R's lm and glm."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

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
    triangle = np.zeros((len(design), len(design)))
    for part, x in design.chunks(rows):
        triangle[:] = np.linalg.qr(np.vstack([triangle, (x * np.sqrt(v[part])).T]), mode="r")
    return triangle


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


def loss_rise(
    loss: Callable[[Floats], Floats], predictor: Floats, change: Floats, length: float
) -> float:
    """By how much more than rounding a step raises the loss, which is given row by row."""
    before = loss(predictor)
    rounding = 1e-12 * (np.abs(before).sum() + 1)
    return float((loss(predictor + length * change) - before).sum() - rounding)


def step_length(rise: Callable[[float], float]) -> float:
    """Halve a long step until it no longer raises the loss."""
    return next((0.5**halvings for halvings in range(40) if rise(0.5**halvings) <= 0), 0.5**40)
