"""A model fitted in parts takes the steps of the whole, however unlike the parts are."""

import numpy as np
import pytest

from wate_dist.stats.models import newton
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import Share, fit_glm, fit_shares
from wate_dist.stats.sample import make_sample

ROW = np.arange(60)
X, RARE = np.cos(ROW), 1.0 * (ROW >= 57)
CASES = {
    "a first step that overshoots": ("poisson", [X, RARE], ROW % 3 + 3000 * RARE),
    "a first part with no events": ("binomial", [X], 1.0 * (ROW % 3 == 0) * (ROW >= 20)),
    "separation in the last part": ("binomial", [X, RARE], np.maximum(ROW % 2, RARE)),
    "a twin, and a column of one part": ("gaussian", [X, 2 * X, RARE], np.sin(ROW) + RARE),
    "no events at all": ("binomial", [X], 0.0 * ROW),
}


@pytest.mark.parametrize("steps", [1, 2, newton.MAX_STEPS])
@pytest.mark.parametrize("case", CASES)
def test_the_parts_follow_the_whole(case, steps, monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", steps)
    name, columns, y = CASES[case]
    sample = make_sample(ROW < 30, columns, [y], weights=1.0 + ROW % 4)
    places, family = range(len(columns) + 1), FAMILIES[name]
    whole = fit_glm(sample, places, sample.everyone, y, family)
    parts = [slice(0, 20), slice(20, 20), slice(20, 55), slice(55, 60)]
    for model in fit_shares([Share(sample, places, rows, y[rows], family) for rows in parts]):
        np.testing.assert_allclose(model.coef, whole.coef, rtol=1e-4, atol=1e-9)
        for flag in ("aliased", "separated", "unfitted"):
            assert getattr(model, flag) == getattr(whole, flag)
    assert whole.unfitted == (not y.any())


def test_a_shares_sums_are_those_of_its_own_weighted_rows():
    y, rows = 1.0 * (ROW % 3), slice(10, 40)
    sample = make_sample(ROW < 30, [X], [y], weights=1.0 + ROW % 4)
    share = Share(sample, [0, 1], rows, y[rows], FAMILIES["poisson"])
    x, w, y, step = sample.columns[:, rows], sample.weights[rows], y[rows], np.array([-1, 0.5])
    change = step @ x
    assert share.aim(step) == pytest.approx(np.abs(change).max())
    assert share.fall_at_the_end() == pytest.approx(w * (y - np.exp(change)) @ change)
    assert share.loss_rise(0.5) == pytest.approx(w @ (np.exp(change / 2) - y * change / 2 - 1))
    share.move(0.5)
    gradient, hessian = share.sums()
    np.testing.assert_allclose(gradient, x @ (w * (y - np.exp(change / 2))))
    np.testing.assert_allclose(hessian, x * w * np.exp(change / 2) @ x.T)
    np.testing.assert_allclose(share.triangle().T @ share.triangle(), hessian)


@pytest.mark.parametrize(("longest", "length"), [(1, 1), (0.9, 0.5), (0.2, 0.125), (0, 2**-40)])
def test_a_step_is_halved_until_the_loss_does_not_rise(longest, length):
    assert newton.step_length(lambda at: at - longest) == length
