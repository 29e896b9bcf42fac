"""Totals across parts: their values, their passes, and the statistics that are made from them."""

import numpy as np
import pytest
from scipy import stats

from tests.parts.dealing import on_parts
from wate_dist import InputError
from wate_dist.stats import across, quantiles
from wate_dist.stats.baseline import summarize
from wate_dist.stats.caching import Summed, cached
from wate_dist.stats.models import newton
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import fit_glm
from wate_dist.stats.sample import make_sample
from wate_dist.stats.variance.sampling import Keyed
from wate_dist.stats.variance.spread import covariance, spread

ROW = np.arange(60)
X, RARE = np.cos(ROW), 1.0 * (ROW >= 57)
PARTS = [slice(0, 20), slice(20, 20), slice(20, 55), slice(55, 60)]


def test_totals_that_depend_on_each_other_take_a_pass_each():
    assert on_parts(lambda rows: across.sd(X[rows]), PARTS) == (pytest.approx(X.std()), 2)


def test_strands_share_their_passes():
    found, count = on_parts(lambda rows: across.each(across.sd, [X[rows], ROW[rows]]), PARTS)
    assert (found, count) == (pytest.approx([X.std(), ROW.std()]), 2)


@pytest.mark.parametrize(("limit", "expected"), [(100, (ROW.sum(), 1)), (57, (ROW.sum() - 117, 2))])
def test_a_right_guess_saves_a_pass_and_a_wrong_one_changes_no_number(limit, expected):
    def program(rows):
        own = ROW[rows]
        return across.total((own[own <= limit] if across.count(own > limit) else own).sum())

    assert on_parts(program, PARTS) == expected


def test_many_wrong_guesses_cost_few_passes():
    found, count = on_parts(lambda rows: [across.count(ROW[rows] < k) for k in range(9)], PARTS)
    assert (found, count) == (list(range(9)), 2)


def test_an_error_counts_only_if_the_guesses_before_it_were_right():
    def program(rows, limit):
        if not across.count(ROW[rows] > limit):
            raise InputError("There are none.")
        return across.total(len(ROW[rows]))

    assert on_parts(lambda rows: program(rows, 50), PARTS)[0] == 60
    with pytest.raises(InputError, match="none"):
        on_parts(lambda rows: program(rows, 60), PARTS)


def test_findings_are_not_waited_for():
    def program(rows):
        found = across.findings(lambda: [across.sd(ROW[rows])])
        return across.sd(X[rows]), found

    assert on_parts(program, PARTS) == ((pytest.approx(X.std()), pytest.approx([ROW.std()])), 2)


class Column:
    def __init__(self, values):
        self.values = values

    @cached
    def total(self):
        return across.total(self.values.sum())


class SummedColumn(Summed, Column):
    pass


def test_a_kept_total_is_the_same_whichever_strand_first_reads_it():
    def program(rows):
        first, second = SummedColumn(X[rows]), SummedColumn(ROW[rows])
        found = across.findings(lambda: [across.sd(X[rows]), first.total])
        return first.total, second.total, across.sd(X[rows]), *found[-1:]

    expected = X.sum(), ROW.sum(), X.std(), X.sum()
    assert on_parts(program, PARTS)[0] == pytest.approx(expected)
    with pytest.raises(TypeError, match="Summed"):
        on_parts(lambda rows: Column(X[rows]).total, PARTS)


def test_code_that_branches_on_its_own_rows_gives_no_number():
    def program(rows):
        if len(ROW[rows]) > 30:
            return across.total(1)
        return across.total(2)

    with pytest.raises(RuntimeError, match="out of step"):
        on_parts(program, PARTS)


CASES = {
    "a first step that overshoots": ("poisson", [X, RARE], ROW % 3 + 3000 * RARE),
    "a first part with no events": ("binomial", [X], 1.0 * (ROW % 3 == 0) * (ROW >= 20)),
    "separation in the last part": ("binomial", [X, RARE], np.maximum(ROW % 2, RARE)),
    "a twin, and a column of one part": ("gaussian", [X, 2 * X, RARE], np.sin(ROW) + RARE),
    "no events at all": ("binomial", [X], 0.0 * ROW),
}


@pytest.mark.parametrize("steps", [1, 2, newton.MAX_STEPS])
@pytest.mark.parametrize("case", CASES)
def test_a_fit_in_parts_takes_the_steps_of_the_whole(case, steps, monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", steps)
    name, columns, y = CASES[case]

    def fit(rows):
        own = [x[rows] for x in columns]
        sample = make_sample(ROW[rows] < 30, own, [y[rows]], weights=1.0 + ROW[rows] % 4)
        return fit_glm(sample, range(len(own) + 1), sample.everyone, y[rows], FAMILIES[name])

    whole, (model, _) = fit(slice(None)), on_parts(fit, PARTS)
    np.testing.assert_allclose(model.coef, whole.coef, rtol=1e-4, atol=1e-9)
    for flag in ("aliased", "separated", "unfitted"):
        assert getattr(model, flag) == getattr(whole, flag)
    assert whole.unfitted == (not y.any())


@pytest.mark.parametrize(("longest", "length"), [(1, 1), (0.9, 0.5), (0.2, 0.125), (0, 2**-40)])
def test_a_step_is_halved_until_the_loss_does_not_rise(longest, length):
    def loss(predictor):
        return 1e20 * np.maximum(predictor - longest, 0)

    assert newton.step_length(loss, np.zeros(1), np.ones(1)) == length


def test_moments_about_the_mean_of_all_parts():
    x = np.exp(ROW / 9)
    own, _ = on_parts(lambda rows: spread(x[None, rows], centred=True, with_shape=True), PARTS)
    assert own.se == pytest.approx(x.std() * 60**0.5)
    assert own.third == pytest.approx(stats.skew(x) / 60**0.5)
    assert own.fourth == pytest.approx(stats.kurtosis(x, fisher=False) / 60)
    both = np.array([x, X])
    found, _ = on_parts(lambda rows: covariance(both[:, rows], centred=True), PARTS)
    np.testing.assert_allclose(found, 59 * np.cov(both))


LONG = np.random.default_rng(0).lognormal(size=40_000)
TIED = np.where(LONG < 1, 0, LONG)
LONG_PARTS = [slice(0, 100), slice(100, 30_000), slice(30_000, None)]


@pytest.mark.parametrize("x", [LONG, np.sort(LONG), TIED, LONG.round()], ids=range(4))
def test_knots_are_exact(x):
    shares = np.array([0, 0.1, 1 / 3, 0.5, 0.987, 1])
    found, _ = on_parts(lambda rows: quantiles.exact(x[rows], shares), LONG_PARTS)
    np.testing.assert_allclose(found, np.quantile(x, shares), rtol=1e-14)


@pytest.mark.parametrize("x", [LONG, np.sort(LONG), TIED], ids=range(3))
def test_table_ones_quantiles_meet_their_stated_error(x):
    treated = np.random.default_rng(1).random(len(x)) < 0.3
    w = 1 + np.sin(np.arange(len(x))) ** 2

    def summary(rows):
        order, size = np.argsort(~treated[rows], kind="stable"), treated[rows].sum()
        arms = slice(0, size), slice(size, len(order))
        return summarize(x[rows][order], [np.ones(len(order)), w[rows][order]], arms)

    whole, (found, _) = summary(slice(None)), on_parts(summary, LONG_PARTS)
    np.testing.assert_allclose(found.by_arm[..., :2], whole.by_arm[..., :2], rtol=1e-12)
    own, exact = found.by_arm[..., 2:].ravel(), whole.by_arm[..., 2:].ravel()
    between = [np.mean((x >= low) & (x < high)) for low, high in zip(exact, own, strict=True)]
    assert (own >= exact).all() and 0 < max(between) <= quantiles.MOST_BETWEEN
    assert (found.ks <= whole.ks + 1e-12).all() and (whole.ks - found.ks).max() < 0.002


def test_keyed_counts_are_independent_poisson_draws():
    keys = np.arange(20_000, dtype=np.uint64)
    counts = Keyed(lambda: keys).draw(np.random.default_rng(0), 20, len(keys))
    seen = np.bincount(counts.ravel().clip(max=5))
    chances = np.append(stats.poisson.pmf(range(5), 1), stats.poisson.sf(4, 1))
    assert stats.chisquare(seen, counts.size * chances).pvalue > 0.001
    assert np.abs(np.corrcoef(counts) - np.eye(20)).max() < 4.5 / len(keys) ** 0.5
    assert abs(np.corrcoef(counts[:, 1:].ravel(), counts[:, :-1].ravel())[0, 1]) < 0.01
    some = Keyed(lambda: keys[::-7]).draw(np.random.default_rng(0), 20, len(keys[::-7]))
    assert np.array_equal(some, counts[:, ::-7])
