"""Several arms against PSweight and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from causaldata import nhefs_complete
from scipy.stats import f as f_distribution

from tests.stats import several_arms_oracle as oracle
from tests.stats.several_arms_oracle import X, trial
from tests.support import REFERENCE, analyse, assert_same_numbers, patients, real_file
from wate_dist.stats.models.scores import fit_scores
from wate_dist.stats.sample import make_sample
from wate_dist.stats.streams import Streams
from wate_dist.stats.variance.bootstrap import draw_counts
from wate_dist.stats.variance.jackknife import delete_each_unit

ARMS = {"covariates": X, "reference": 0, "treated": 1}
PSWEIGHT = pd.read_csv(REFERENCE / "several_arms.csv", dtype=str).astype(
    {"estimate": float, "se": float}
)
SCALES = [("gaussian", "difference"), ("binomial", "odds_ratio"), ("poisson", "ratio")]


def case(name):
    if name == "psdata":
        settings = {
            "treatment": "trt",
            "outcome": "Y",
            "covariates": [f"cov{j}" for j in range(1, 7)],
        }
        return pd.read_csv(real_file("psdata.csv")), settings | {"reference": 1}
    covariates = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "wt71"]
    settings = {"treatment": "exercise", "outcome": "death", "family": "binomial", "reference": 0}
    more = {"covariates": covariates, "categorical": ["education"]}
    return nhefs_complete.load_pandas().data, settings | more


@pytest.mark.parametrize("name", ["psdata", "nhefs_death"])
def test_psweight(name):
    data, settings = case(name)
    groups = PSWEIGHT[PSWEIGHT.case == name].groupby(
        ["estimator", "estimand", "treated", "quantity"], dropna=False
    )
    for (estimator, estimand, treated, quantity), expected in groups:
        own = {
            "estimator": estimator,
            "estimands": estimand,
            "methods": "sand",
            "contrasts": "pairs",
        }
        own |= {"treated": treated} if estimand == "ATT" else {}
        own |= {} if quantity == "mean" else {"scale": quantity}
        result = analyse(data, **settings, **own)
        found = result.means if quantity == "mean" else result.table
        for column in found.columns.intersection(["arm", "versus"]):
            assert found[column].tolist() == expected[column].tolist()
        np.testing.assert_allclose(
            found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6
        )
    assert len(groups) >= 24


@pytest.mark.parametrize(("family", "scale"), SCALES)
@pytest.mark.slow
def test_jack_is_within_three_percent_of_the_exact_jackknife(family, scale):
    """At the size of PSweight's tables. The gap shrinks as 1/n, as it does for two arms."""
    data, cluster = trial(1500, family=family), None if family == "gaussian" else "id"
    data["id"] = np.random.default_rng(0).integers(0, 300, 1500) if cluster else data.index
    result = analyse(data, **ARMS, family=family, scale=scale, methods="jack", cluster=cluster)
    left_out = np.array([oracle.effects(data[data.id != u], family, scale) for u in set(data.id)])
    exact = np.sqrt(len(left_out) - 1) * left_out.std(axis=0)
    print("largest gap", np.abs(result.table.se / exact - 1).max())
    np.testing.assert_allclose(result.table.se, exact, rtol=0.03)


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("size", [1, 2, 25], ids="clusters of {}".format)
def test_a_deletion_is_exactly_one_newton_step(arms, size):
    data = trial(200, arms)
    clusters = None if size == 1 else np.arange(200) // size
    sample = make_sample(data.z.to_numpy(), data[X].to_numpy().T, [], clusters=clusters)
    model = fit_scores(sample, range(4)).model
    x, v = model.design.at(sample.everyone), model.curvature(sample.everyone)
    moved, units = delete_each_unit(model, sample).moved, sample.order // size
    for own in (units == unit for unit in set(units)):
        hessian = np.einsum("kli,pi,qi->kplq", v[..., ~own], x[:, ~own], x[:, ~own])
        pull = model.residuals[:, own] @ x[:, own].T
        step = np.linalg.solve(hessian.reshape(pull.size, -1), pull.ravel()).reshape(pull.shape)
        np.testing.assert_allclose(moved[:, own], step @ x[:, own], rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(("family", "scale"), SCALES)
def test_bootstraps_on_the_same_resamples(family, scale):
    data = trial(family=family, arms=4)
    data = data.iloc[np.argsort((data.z - 1) % 4, kind="stable")].reset_index(drop=True)
    settings = {"family": family, "scale": scale, "methods": ["boot1", "boot2"], "resamples": 12}
    se = analyse(data, **ARMS, **settings).table.set_index("method").se
    counts = draw_counts(make_sample(data.z.to_numpy(), [], []), Streams(0), 0, 12)
    resamples, e = [data.index.repeat(row) for row in counts], oracle.scores(data)
    for method in ("boot1", "boot2"):
        fixed = [e[rows] if method == "boot2" else None for rows in resamples]
        draws = [
            oracle.effects(data.loc[r], family, scale, f)
            for r, f in zip(resamples, fixed, strict=True)
        ]
        np.testing.assert_allclose(se[method], np.std(draws, axis=0, ddof=1), rtol=1e-6)


def test_the_sandwich_and_the_test_by_differences_with_clusters_and_weights():
    data = trial(300).assign(id=lambda d: d.index % 30, w=lambda d: 1 + d.index % 3)
    settings = ARMS | {"cluster": "id", "sample_weights": "w", "methods": "sand"}
    result = analyse(data, **settings)
    np.testing.assert_allclose(
        result.table.estimate, oracle.effects(data.loc[data.index.repeat(data.w)])
    )

    def moved(cluster, by):
        return analyse(
            data.assign(w=data.w * (1 + by * (data.id == cluster))), **settings
        ).table.estimate

    slopes = np.array([(moved(c, 1e-6) - moved(c, -1e-6)) / 2e-6 for c in range(30)])
    np.testing.assert_allclose(result.table.se, np.linalg.norm(slopes, axis=0), rtol=1e-5)
    for t, test in result.tests.iterrows():
        f, effect = (
            slopes[:, 2 * t : 2 * t + 2],
            result.table.estimate[2 * t : 2 * t + 2].to_numpy(),
        )
        statistic = effect @ np.linalg.solve(f.T @ f, effect)
        assert (test.statistic, test.df) == (pytest.approx(statistic, rel=1e-5), 2)
        assert test.p_value == pytest.approx(f_distribution.sf(test.statistic * 28 / 58, 2, 28))


@pytest.mark.slow
def test_the_joint_test_keeps_its_level_with_many_arms_in_few_clusters():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(200):
        data = {"z": rng.integers(0, 12, 900), "y": rng.normal(size=900), "id": np.arange(900) % 30}
        settings = {"propensity": "1", "estimator": "hajek", "estimands": "ATE", "covariates": None}
        rejected.append(
            analyse(data, reference=0, cluster="id", **settings).tests.p_value[0] < 0.05
        )
    print("rejected", np.mean(rejected))
    assert np.mean(rejected) < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 200)


def test_units_and_the_choice_of_reference_change_nothing():
    data, settings = trial(), ARMS | {"methods": "all", "resamples": 10}
    expected = analyse(data, **settings)
    assert_same_numbers(analyse(data.assign(a=data.a * 1e6, b=data.b / 1e6), **settings), expected)
    other = analyse(data, **(settings | {"reference": 2}))
    means = (
        r.means.sort_values(["estimand", "arm", "method"], ignore_index=True)
        for r in (other, expected)
    )
    pd.testing.assert_frame_equal(*means, rtol=1e-7)
    pd.testing.assert_frame_equal(other.tests, expected.tests, rtol=1e-6)


def test_two_arms_through_reference():
    settings = {"methods": "all", "resamples": 20, "estimands": ["ATT", "ATC", "ATO", "ATB(3)"]}
    expected = analyse(patients(), **settings)
    found = analyse(patients(), reference=0, **settings)
    pd.testing.assert_frame_equal(found.table.drop(columns=["arm", "versus"]), expected.table)
    swapped = analyse(
        patients(), reference=0, treated=0, **(settings | {"estimands": ["ATC", "ATT"]})
    )
    np.testing.assert_allclose(swapped.table.se, expected.table.se[:18], rtol=1e-9)
