"""Chained equations, with predictive mean matching.

Each variable with gaps is regressed in turn on all the others, where it was observed. With
coefficients drawn from their posterior, each gap gets a predicted mean, and takes the value of one
of the five observed rows whose own predicted means are nearest. A category is its indicators.

statsmodels' MICEData has no categories, draws from the global generator, and is far slower.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.sample import require_finite

CYCLES, DONORS = 10, 5
_RIDGE = 1e-5  # relative to each column's sum of squares, as in R's mice
_SKEWED = 0.5
_ROWS_PER_TERM = 5  # with fewer, a model leaves out its interactions
_MOST_DIMENSIONS = 4  # of a category's predicted means, in which neighbours are sought


@dataclass(frozen=True)
class Predictor:
    columns: Floats  # (columns, n), with anything in the gaps
    missing: Bools
    interacts: bool = True  # with the modifier of `impute`
    ignores: tuple[int, ...] = ()  # the places of variables that must not predict it


def normal_scores_if_skewed(y: Floats) -> Floats | None:
    """The scale on which a skewed outcome predicts the covariates.

    Under a log link a covariate is nearly linear in log(y), and not in y. Normal scores are close
    to that, and suit zeros, negative values and a skew to the left too.
    """
    size = np.abs(centred := y - y.mean()).max()
    if len(np.unique(y)) < 3:
        return None
    skewness = np.mean((centred / size) ** 3) / np.mean((centred / size) ** 2) ** 1.5
    if abs(skewness) < _SKEWED:
        return None
    _, places, counts = np.unique(y, return_inverse=True, return_counts=True)
    scores: Floats = ndtri((counts.cumsum() - counts / 2) / len(y))[places]
    return scores


def _predicted_means(
    x: Floats, gram: Floats, own: Ints, others: Ints, missing: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Of the observed rows at the fitted coefficients, and of the others at drawn ones."""
    gaps = x[:, missing]
    observed = gram - gaps @ gaps.T
    system, cross = observed[np.ix_(others, others)], observed[np.ix_(others, own)]
    lower = np.linalg.cholesky(system + np.diag(_RIDGE * np.abs(system.diagonal()) + 1e-7))
    whitened = solve_triangular(lower, cross, lower=True, check_finite=False)
    values, vectors = np.linalg.eigh(observed[np.ix_(own, own)] - whitened.T @ whitened)
    df = max(int((~missing).sum()) - len(others), 1)
    spread = (vectors * np.sqrt(np.maximum(values, 0) / rng.chisquare(df))).T
    both = np.hstack([whitened, whitened + rng.standard_normal(whitened.shape) @ spread])
    coef = np.zeros((len(x), both.shape[1]))
    coef[others] = solve_triangular(lower.T, both, check_finite=False)
    fitted, drawn = np.hsplit(coef, 2)
    # A predictor that never varies where the variable is known, such as is.na(x), tells nothing.
    means = observed[0] / observed[0, 0]
    constant = observed.diagonal() - means * observed[0] < 1e-9 * len(missing)
    gaps[constant] = means[constant, None]
    return (fitted.T @ x)[:, ~missing], drawn.T @ gaps


def _match(observed: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """A donor for each column of `wanted`, among the columns of `observed`."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    count, gaps = observed.shape[1], wanted.shape[1]
    if len(observed) > 1:
        axes = np.linalg.eigh(np.cov(observed, bias=True))[1][:, : -_MOST_DIMENSIONS - 1 : -1].T
        observed, wanted = axes @ observed, axes @ wanted
    order = np.argsort(observed[0])
    observed, donors = observed[:, order], min(DONORS, count)
    if len(observed) > 1:
        near = KDTree(observed.T).query(wanted.T, range(1, donors + 1))[1]
        chosen = near[np.arange(gaps), rng.integers(donors, size=gaps)]
    else:  # the nearest are neighbours in order, and start after this many midpoints
        midpoints = (observed[0, :-donors] + observed[0, donors:]) / 2
        chosen = np.searchsorted(midpoints, wanted[0]) + rng.integers(donors, size=gaps)
    new = (np.abs(np.diff(observed, prepend=np.inf)) > 1e-10).any(axis=0)
    if not new.all():  # equally near rows must all be donors, and are resampled to stay uncertain
        run = new.cumsum() - 1
        start, size = np.flatnonzero(new)[run], np.bincount(run)[run]
        resampled = start + rng.integers(size)
        chosen = resampled[start[chosen] + rng.integers(size[chosen])]
    return order[chosen]


def impute(
    variables: list[Predictor], rng: np.random.Generator, modifier: Floats | None = None
) -> list[Ints]:
    """For each variable, the row from which each row takes its value.

    `modifier` is one more predictor, which also interacts with the others. A high count says
    more about the covariates than a count of zero does, so their slopes change with it.
    """
    n = len(variables[0].missing)
    sources = [np.arange(n) for _ in variables]
    for variable, source in zip(variables, sources, strict=True):
        source[variable.missing] = rng.choice(source[~variable.missing], variable.missing.sum())
    x = np.vstack([np.ones(n), *(v.columns[:, s] for v, s in zip(variables, sources, strict=True))])
    require_finite(x, "A predictor of the imputation model")
    x[1:] -= x[1:].mean(axis=1, keepdims=True)
    x[1:] /= np.where(np.ptp(x[1:], axis=1) > 0, x[1:].std(axis=1), np.inf)[:, None]
    owners = np.repeat(np.arange(-1, len(variables)), [1, *(len(v.columns) for v in variables)])
    width = len(x)
    if modifier is not None:  # row `width` is the modifier itself, and its interactions follow
        x, owners = np.vstack([x, x * modifier]), np.tile(owners, 2)
    left_out = [j for j, variable in enumerate(variables) if not variable.interacts]
    gram, in_use = x @ x.T, (np.arange(len(x)) < width) | ~np.isin(owners, left_out)
    incomplete = [j for j, v in enumerate(variables) if v.missing.any() and len(v.columns)]
    for j in incomplete * (CYCLES if len(incomplete) > 1 else 1):
        missing = variables[j].missing
        changing = np.flatnonzero(owners == j)
        others = np.flatnonzero(in_use & ~np.isin(owners, [j, *variables[j].ignores]))
        own = changing[changing < width]
        if (~missing).sum() < _ROWS_PER_TERM * len(others):
            others = others[others <= width]
        means = _predicted_means(x, gram, own, others, missing, rng)
        donors = np.flatnonzero(~missing)[_match(*means, rng)]
        sources[j][missing] = donors
        x[np.ix_(own, missing)] = x[np.ix_(own, donors)]
        if modifier is not None:
            x[own + width] = x[own] * modifier
        gram[changing] = x[changing] @ x.T
        gram[:, changing] = gram[changing].T
    return sources
