"""Resamples that are evaluated together come out as they do one by one."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import analyse, assert_same_numbers, followed, patients, survive
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.fast import bootstrap as compiled
from wate_dist.stats.models.model import DesignMatrix
from wate_dist.stats.variance import bootstrap, jackknife

DATA = followed(300).assign(
    w=lambda d: 1 + d.index % 3,
    ward=lambda d: d.index // 6,
    half=lambda d: d.index // 150,
    entry=lambda d: d.days * (d.index % 4) / 5,
    exact=lambda d: d.days + d.index / 1000,
    lost=lambda d: d.y.mask(d.index % 7 == 0),
    rare=lambda d: 1 * (d.index % 40 == 0),
)
ARMS = {"treatment": "site", "reference": "east", "covariates": ["age", "income"]}
WEIGHTS = {
    "survey": {"strata": "half", "cluster": "ward", "sample_weights": "w"},
    "three arms": ARMS | {"sample_weights": "w"},
    "a rare level": ARMS | {"covariates": ["age", "rare"]},
    "OWATT": {"estimands": ["OWATT", "ATB(3)"]},
    "ebal": {"weighting": "ebal", "sample_weights": "w"},
    "ipt": ARMS | {"weighting": "ipt"},
    "cbps": {"weighting": "cbps"},
    "transport": {"target": patients(200, 1)},
    "transported trial": {"target": patients(200, 1), "randomization": "simple"},
    "transport to all": ARMS | {"target": patients(200, 1), "target_population": "all"},
}
OUTCOMES = {
    "mean": (analyse, {"outcome_model": "age + I(age^2)"}),
    "risk": (analyse, {"outcome": "died", "family": "binomial", "scale": "odds_ratio"}),
    "cost": (analyse, {"outcome": "days", "family": "gamma"}),
    "rate": (analyse, {"outcome": "died", "person_time": "days"}),
    "missing": (analyse, {"outcome": "lost", "censoring_model": "age"}),
    "tied times": (survive, {"event": "how", "cause": "died", "censored": "alive"}),
    "Breslow": (survive, {"ties": "breslow", "horizons": [10, 30]}),
    "late entry": (survive, {"time": "exact", "entry": "entry"}),
}


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("weights", WEIGHTS)
def test_every_resample_agrees(weights, outcome, monkeypatch):
    (call, settings), found, left = OUTCOMES[outcome], [], []
    evaluate, in_blocks = bootstrap.Bootstrap.evaluate, bootstrap.Bootstrap._in_blocks

    def both_ways(self, counts):
        found.append(evaluate(self, counts))
        monkeypatch.setattr(bootstrap, "_BLOCK_VALUES", 0)
        found.append(evaluate(self, counts))
        return found[0]

    monkeypatch.setattr(bootstrap, "_BLOCK_VALUES", 2500)
    monkeypatch.setattr(bootstrap.Bootstrap, "evaluate", both_ways)
    monkeypatch.setattr(
        bootstrap.Bootstrap, "_in_blocks", lambda *a: left.append(in_blocks(*a)) or left[-1]
    )
    if weights == "OWATT" and call is analyse:
        settings = settings | {"estimator": "hajek"}
    call(DATA, **settings | WEIGHTS[weights], methods=["boot1", "boot2"], resamples=12)
    for method, draws in found[0].items():
        np.testing.assert_allclose(draws.effects, found[1][method].effects, rtol=1e-7, atol=1e-8)
        assert (draws.irregular == found[1][method].irregular).all()
    assert left[-1].all() and (weights == "a rare level" or left[0].mean() < 0.2)


def test_weights_that_resample_their_own_way_are_not_taken_for_their_parent():
    class Own(Weighting):
        def resampled(self, counts, refit_scores):
            return super().resampled(counts, False)

    with pytest.raises(bootstrap.OneByOne):
        bootstrap.Block(np.ones((1, 3)), True, {}).of(Own(None, ()))


def test_a_long_design_is_summed_in_pieces():
    rng = np.random.default_rng(0)
    columns, v = rng.normal(size=(4, 60_000)), rng.random(59_990)
    x = columns[[0, 1, 3], 10:]
    found = DesignMatrix(columns, np.array([0, 1, 3])).gram(v, slice(10, 60_000))
    np.testing.assert_allclose(found, x * v @ x.T)


@pytest.mark.parametrize("size", [2, 10])
@pytest.mark.parametrize("batch", [1, 100])
def test_clusters_are_deleted_alike_in_batches_of_any_size(size, batch, monkeypatch):
    data = patients().assign(unit=np.arange(400) // size)
    expected = analyse(data, cluster="unit")
    monkeypatch.setattr(jackknife, "_BATCH", batch)
    assert_same_numbers(analyse(data, cluster="unit"), expected)


def test_resamples_are_summed_alike_in_pieces_of_any_length(monkeypatch):
    settings = {"methods": ["boot1", "boot2"], "resamples": 16, "estimands": ["ATO", np.sqrt]}
    expected = analyse(patients(), **settings)
    monkeypatch.setattr(compiled, "_ROWS", 50)
    assert_same_numbers(analyse(patients(), **settings), expected)


def test_a_model_with_no_coefficients_moves_with_no_unit():
    model = SimpleNamespace(residuals=np.ones((2, 3)), whitener=np.empty((0, 1)))
    found = jackknife.delete_each_unit(model, SimpleNamespace(n=5))
    assert (found.residuals.tolist(), found.moved.tolist()) == ([[0] * 3] * 2, [[0] * 5] * 2)


def test_large_clusters_are_solved_alike_a_few_at_a_time(monkeypatch):
    u, r = np.random.default_rng(0).normal(size=(2, 7, 5, 3)) / 9
    expected = np.linalg.solve(np.eye(3) - u.mT @ u, u.mT @ r[..., :1])
    monkeypatch.setattr(jackknife, "_BATCH", 20)
    np.testing.assert_allclose(jackknife._steps(u, u, r[..., :1]), expected)
