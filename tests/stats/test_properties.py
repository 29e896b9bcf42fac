"""What must not change an analysis, on generated data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import X, analyse, assert_same_numbers, simulated

seeded = settings(max_examples=15, deadline=None, derandomize=True, database=None)
data_sets = st.builds(
    simulated,
    scenario=st.sampled_from(["model1", "model2", "model3", "model4"]),
    n=st.integers(300, 700),
    seed=st.integers(0, 10_000),
)
sizes = st.floats(-9, 9).map(lambda power: 10**power)
signs = st.sampled_from([-1, 1])
EVERYTHING = {"covariates": X, "methods": "all", "resamples": 20}


@seeded
@given(data_sets, st.integers(0, 10_000))
def test_row_order(data, seed):
    """Resamples are drawn by position, so only the closed forms can be exactly the same."""
    shuffled = data.sample(frac=1, random_state=seed)
    result, expected = analyse(shuffled, covariates=X), analyse(data, covariates=X)
    assert_same_numbers(result, expected)
    np.testing.assert_allclose(result.weights.sort_index(), expected.weights, rtol=1e-7)


@seeded
@given(data_sets, st.sampled_from(X), sizes, signs, st.floats(-1e4, 1e4))
def test_covariate_units(data, name, size, sign, offset):
    rescaled = data.assign(**{name: sign * size * (data[name] + offset)})
    assert_same_numbers(analyse(rescaled, **EVERYTHING), analyse(data, **EVERYTHING), 1e-6)


@seeded
@given(data_sets, sizes, st.floats(-1e6, 1e6))
def test_outcome_shift_and_scale(data, size, shift):
    moved = analyse(data.assign(y=size * (data.y + shift)), **EVERYTHING).table
    expected = analyse(data, **EVERYTHING).table
    np.testing.assert_allclose(moved.estimate, size * expected.estimate, rtol=1e-6)
    np.testing.assert_allclose(moved.se, size * expected.se, rtol=1e-6)


@seeded
@given(data_sets)
def test_swapping_the_arms_negates_the_effect(data):
    ours = analyse(data, covariates=X, estimands=["ATE", "ATT", "ATO"]).table
    theirs = analyse(data, covariates=X, estimands=["ATE", "ATC", "ATO"], treated=0).table
    np.testing.assert_allclose(theirs.estimate, -ours.estimate, rtol=1e-7)
    np.testing.assert_allclose(theirs.se, ours.se, rtol=1e-7)


@seeded
@given(data_sets)
def test_overlap_weights_balance_exactly(data):
    balance = analyse(data, covariates=X).balance
    assert balance["ATO"].to_numpy() == pytest.approx(0, abs=1e-8)
    assert balance["unweighted"].abs().max() > 0.05
