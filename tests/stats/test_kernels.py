"""Hand-written numerics against NumPy's."""

import numba
import numpy as np
import pandas as pd
import pytest

from tests import oracle
from tests.support import X, analyse, assert_same_numbers, simulated
from wate_dist import Estimand
from wate_dist.stats.fast import careful, draws, lanes, links, products
from wate_dist.stats.fast.sums import COMPILED_TILTS
from wate_dist.stats.sample import make_sample
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.stats.variance import bootstrap
from wate_dist.stats.variance.bootstrap import draw_counts

# Python cannot call a kernel's helpers directly.
exp = numba.njit(lambda x: links.exp(x))
minus_log_rest = numba.njit(lambda x: links.minus_log_rest(x))


@numba.njit
def add_inner(a, first, b, m, out):
    products.add_inner(a, first, lanes.over(b), m, lanes.over(out))


def test_exp():
    x = np.linspace(-699, 699, 5001)
    np.testing.assert_allclose([exp(value) for value in x], np.exp(x), rtol=1e-13)


def test_log():
    x = np.concatenate([np.logspace(-17, -1, 2000), np.linspace(0.1, 0.5, 2000)])
    np.testing.assert_allclose([minus_log_rest(value) for value in x], -np.log1p(-x), rtol=1e-13)


@pytest.mark.parametrize("m", [1, 37])
def test_products_at_every_edge_of_a_block(m):
    rng = np.random.default_rng(0)
    for high, wide in np.ndindex(11, 11):
        a, b = np.full((high, m + 4), np.nan), np.full((wide + 1, m + 1, lanes.WIDTH), np.nan)
        # Nothing beyond these m columns may be read.
        x, v = a[:, 3:-1], b[:, :m]
        x[:], v[:] = rng.normal(size=x.shape), rng.normal(size=v.shape)
        out = np.ones((high, len(b) * lanes.WIDTH))
        add_inner(a, 3, b.reshape(len(b), -1), m, out)
        expected = 1 + np.einsum("ki,jil->kjl", x, v).reshape(out.shape)
        np.testing.assert_allclose(out, expected, atol=1e-12)


@pytest.mark.parametrize("scenario", ["model2", "model4"])
def test_compiled_tilts_equal_a_users_own(scenario):
    own = [Estimand(f"my {name}", oracle.TILTS[name]) for name in COMPILED_TILTS]
    data, settings = simulated(scenario), {"covariates": X, "methods": "all"}
    assert_same_numbers(analyse(data, estimands=own, **settings), analyse(data, **settings), 1e-6)


def test_a_users_tilt_need_not_be_hashable():
    overlap = Estimand("mine", np.polynomial.Polynomial([0, 1, -1]))
    table = analyse(simulated(), covariates=X, estimands=[overlap, "ATO"], methods="boot1").table
    assert table.se[0] == pytest.approx(table.se[1], rel=1e-9)


def test_exponential_multipliers_are_numpys():
    found, rng = np.empty((2, 333, 7)), Streams(0).generator(Purpose.EXPONENTIAL)
    for part in found:
        draws.exponential(rng, part)
    uniform = Streams(0).generator(Purpose.EXPONENTIAL).random(found.shape)
    np.testing.assert_allclose(found, -np.log(1 - uniform), rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("n", [7, 1000, 70_001])
def test_resamples_are_uniform_multinomial_counts(n):
    sample = make_sample(np.arange(n) % 2 == 0, [], [np.zeros(n)])
    size = 4_000_000 // n
    counts = draw_counts(sample, Streams(0), 0, size).astype(float)
    assert (counts.sum(axis=1) == n).all()
    np.testing.assert_array_equal(draw_counts(sample, Streams(0), 0, size, draws.tally), counts)
    assert counts.var() == pytest.approx(1 - 1 / n, rel=0.01)
    chi_square = ((counts.sum(axis=0) - size) ** 2).sum() / size
    assert abs(chi_square - (n - 1)) < 5 * np.sqrt(2 * n)


def test_spreads_leave_out_what_is_not_finite():
    values = np.random.default_rng(0).normal(size=(3, 41))
    values[1, :5], values[2, 7] = np.nan, -np.inf
    finite = [row[np.isfinite(row)] for row in values]
    sd, failed = bootstrap.measure(values, "sd")
    assert failed.tolist() == [0, 5, 1]
    np.testing.assert_allclose(sd, [row.std(ddof=1) for row in finite])
    quartiles = [np.ptp(np.quantile(row, [0.25, 0.75])) for row in finite]
    np.testing.assert_allclose(bootstrap.measure(values, "iqr")[0] * 1.349, quartiles)


@pytest.mark.parametrize("spread", ["sd", "iqr"])
def test_the_spread_of_one_resample_or_none_is_no_positive_number(spread):
    se, lost = bootstrap.measure(np.array([[np.nan, 3, np.nan], [np.nan] * 3]), spread)
    assert not (se > 0).any() and list(lost) == [2, 3]


def test_the_careful_solver_leaves_out_inactive_columns():
    x = np.random.default_rng(0).normal(size=(9, 4))
    gram, active, vector = x.T @ x, np.array([True, False, True, True]), np.arange(1.0, 5)
    expected, lower = np.zeros(4), np.full((4, 4), np.nan)
    expected[active] = np.linalg.solve(gram[np.ix_(active, active)], vector[active])
    assert careful.cholesky.py_func(gram, active, lower)
    careful.solve.py_func(lower, active, vector)
    np.testing.assert_allclose(vector, expected)
    np.testing.assert_array_equal(lower[1], 0)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("share", "is_sound"), [(0.5, False), (2, True)])
def test_the_careful_solver_refuses_a_pivot_that_is_small_for_its_column(scale, share, is_sound):
    gram = scale * np.array([[1, 1], [1, 1 + share * careful.PIVOT_FLOOR]])
    assert careful.cholesky.py_func(gram, np.ones(2, bool), np.empty((2, 2))) == is_sound


def test_fast_resamples_of_models_with_columns_far_apart():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 20))).add_prefix("x")
    data = data.assign(z=np.arange(200) % 2, y=data.x16 + rng.normal(size=200))
    settings = {"methods": "boot1", "resamples": 20, "propensity": "x8", "outcome_model": "x16"}
    wide, narrow = (
        analyse(data, covariates=names, **settings) for names in (list(data)[:20], ["x8", "x16"])
    )
    assert_same_numbers(wide, narrow)
