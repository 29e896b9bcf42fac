"""Cross-fitting, against DoubleML and against its own theory."""

import subprocess
import sys

import doubleml
import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from tests.support import analyse, assert_same_numbers, patients, quietly, simulated, warning
from wate_dist import InputError, estimate
from wate_dist.stats.effects.cross_fitted import CrossFitted
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.estimands import parse_estimands
from wate_dist.stats.models.folds import draw_folds
from wate_dist.stats.models.scores import Scores
from wate_dist.stats.sample import make_sample

X = ["x1", "x2", "x3", "x4"]
DATA = patients().assign(fold=np.arange(400) % 4)
LINEAR = {"score": LogisticRegression(), "outcome": LinearRegression()}


@pytest.mark.parametrize(("estimand", "score"), [("ATE", "ATE"), ("ATT", "ATTE")])
def test_doubleml(estimand, score):
    data = simulated("model4", n=500).assign(fold=np.arange(500) % 3)
    learner = {
        "score": RandomForestClassifier(20, min_samples_leaf=3, random_state=1),
        "outcome": RandomForestRegressor(20, random_state=2),
    }
    theirs = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData(data, "y", "z", X), learner["outcome"], learner["score"], score=score
    )
    folds = [(np.flatnonzero(data.fold != k), np.flatnonzero(data.fold == k)) for k in range(3)]
    theirs.set_sample_splitting(folds).fit()
    ours = analyse(data, covariates=X, learner=learner, folds="fold", estimands=estimand)
    assert ours.learning.clipped > 0 and not hasattr(learner["score"], "estimators_")
    np.testing.assert_allclose(
        ours.table.loc[0, ["estimate", "se"]].astype(float), [*theirs.coef, *theirs.se], 1e-6
    )


def test_an_error_in_the_scores_moves_each_estimand_only_to_second_order():
    # The population itself: each x in both arms, weighted by its chance of being there.
    x = np.tile(np.linspace(-2, 2, 20_000), 2)
    z, true = np.arange(len(x)) < len(x) / 2, 1 / (1 + np.exp(0.3 - x))
    means = np.array([x + np.exp(x), x])
    sample = make_sample(z, [], [np.where(z, *means)], weights=np.where(z, true, 1 - true))
    tilts = parse_estimands(["ATT", "ATC", "ATO", "ATM", "ATEN", "ATB(3)", np.sqrt])

    def effects(error):
        e = true + error * true * (1 - true) * (1 + x)
        weighting = Weighting(Scores(sample, np.array([e, 1 - e]), None), tilts)
        plain = weighting.g @ (means[0] - means[1]) / weighting.total
        return np.array([np.subtract(*CrossFitted(weighting, means + error * x).values), plain])

    (large, plain_large), (small, plain_small) = (
        np.abs(effects(h) - effects(0)) for h in (0.008, 0.002)
    )
    np.testing.assert_allclose(large / small, 16, rtol=0.1)
    np.testing.assert_allclose(plain_large / plain_small, 4, rtol=0.2)


def test_weights_clusters_and_ratios_by_hand():
    data = DATA.eval("w = income + 1\nevent = y > 8").assign(g=np.arange(400) % 40)
    x, w, y = data[["age", "income"]].to_numpy(), data.w.to_numpy() / data.w.mean(), data.event * 1
    e, m1, m0 = np.empty((3, 400))
    for k in range(4):
        for out, target, rows in ((e, data.z, True), (m1, y, data.z == 1), (m0, y, data.z == 0)):
            rows = rows & (data.fold != k)
            fit = LogisticRegression().fit(x[rows], target[rows], w[rows])
            out[data.fold == k] = fit.predict_proba(x[data.fold == k])[:, 1]
    g, z = e * (1 - e), data.z
    b = w * (g + (1 - 2 * e) * (z - e))
    a1, a0 = w * g * z * (y - m1) / e + b * m1, w * g * (1 - z) * (y - m0) / (1 - e) + b * m0
    se = np.sqrt(((a1 / a1.sum() - a0 / a0.sum()).groupby(data.g).sum() ** 2).sum())
    pipeline = make_pipeline(
        make_column_transformer(("passthrough", ["age", "income"])), LogisticRegression()
    )
    result = analyse(
        data,
        outcome="event",
        family="binomial",
        scale="ratio",
        estimands="ATO",
        sample_weights="w",
        cluster="g",
        folds="fold",
        learner={"score": pipeline, "outcome": pipeline},
    )
    assert tuple(result.table.loc[0, ["estimate", "se"]]) == pytest.approx(
        (a1.sum() / a0.sum(), se), 1e-4
    )


@pytest.mark.slow
def test_repeats_take_the_median_and_the_seed_fixes_everything():
    learner = LINEAR | {"outcome": RandomForestRegressor(3)}
    result = analyse(DATA, learner=learner, repeats=3, estimands="ATO")
    splits = result.learning.splits
    middle = splits.estimate.median()
    se = np.sqrt((splits.se**2 + (splits.estimate - middle) ** 2).median())
    assert tuple(result.table.loc[0, ["estimate", "se"]]) == pytest.approx((middle, se))
    again = {"learner": learner, "repeats": 3, "estimands": "ATO"}
    assert_same_numbers(analyse(DATA, **again, backend="multiprocessing"), result)
    assert analyse(DATA, **again, seed=1).table.estimate[0] != middle
    assert "median over 3 random splits" in result.to_html()
    assert "outcome" in warning(result, "plain GLM has a clearly lower loss")


def test_folds_are_stratified_and_keep_clusters_whole():
    rng, z, clusters = np.random.default_rng(0), 1.0 * (np.arange(200) < 23), np.arange(200) // 4
    assert np.ptp(np.bincount(draw_folds(rng, 5, z), z)) <= 2
    folds = draw_folds(rng, 5, z, clusters).reshape(50, 4)
    assert (np.ptp(folds, axis=1) == 0).all() and (np.bincount(folds[:, 0]) == 10).all()


@pytest.mark.parametrize("learner", ["auto", "lasso", "boosting", "forest"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.slow
def test_named_learners_agree_with_a_correct_glm(learner, family):
    data = simulated("model2", family, 1200).assign(w=np.arange(1200) % 3 + 1)
    data["y"] = data.y if family != "gaussian" else data.x1 + data.z + np.sin(data.index)
    settings = {"covariates": X, "family": family, "estimands": "ATO", "sample_weights": "w"}
    plain = analyse(data, methods="sand", **settings).table.iloc[0]
    result = analyse(data, learner=learner, folds=2, **settings)
    assert abs(result.table.estimate[0] - plain.estimate) < 1.5 * plain.se
    assert not [text for text in result.warnings if "warned" in text]


def test_auto_finds_a_curved_outcome():
    result = analyse(simulated(n=600), covariates=X, learner="auto", folds=3)
    losses, mixes = result.learning.losses[1:], result.learning.stack_weights
    assert (losses.learner < 0.1 * losses.glm).all() and (mixes.splines[1:] > 0.9).all()
    np.testing.assert_allclose(mixes.sum(axis=1), 1)


class Steered:
    """Keeps the protocol, and inherits nothing."""

    def __init__(self, value):
        self.value = value

    def fit(self, x, y):
        return self

    def predict(self, x):
        return np.full(len(x), 1 / self.value)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"learner": LINEAR | {"score": SVC()}}, "no probabilities"),
        ({"learner": LINEAR | {"outcome": LogisticRegression()}}, "is a classifier"),
        (
            {
                "learner": LINEAR
                | {"outcome": make_pipeline(StandardScaler(), KNeighborsRegressor())}
            }
            | {"sample_weights": "income"},
            "takes no sample_weight",
        ),
        (
            {"learner": LINEAR | {"outcome": Steered(0)}},
            "fold 1, .* treated arm's outcome failed with Zero",
        ),
        ({"learner": LINEAR | {"outcome": Steered(np.nan)}}, "not finite"),
        ({"learner": LinearRegression()}, "both models' learners"),
        ({"subset": "z == 0 or age > 87"}, "treated arm is too small"),
        ({"folds": "fold", "cluster": "age"}, "split clusters"),
        ({"folds": "fold", "repeats": 2}, "as a number"),
        ({"methods": "jack"}, "parametric"),
        ({"estimator": "hajek"}, "augmented"),
        ({"learner": None, "folds": 3}, "folds needs learner"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        analyse(DATA, **{"learner": LINEAR} | settings)


@pytest.mark.slow
def test_scikit_learn_is_imported_only_when_used():
    code = "import sys, wate_dist as w; w.estimate(w.simulate(), 'z', 'y', ['x1']).table_one()\n"
    code += "assert 'sklearn' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_repeats_leave_the_test_of_subgroups_that_share_clusters_steady():
    rng = np.random.default_rng(0)
    left = patients().assign(id=range(400), eye="left")
    right = left.assign(eye="right", y=left.y + 0.1 * left.z + 0.1 * rng.normal(size=400))
    settings = {"learner": "glm", "by": "eye", "cluster": "id", "estimands": "ATE"}
    once, *repeated = (
        analyse(pd.concat([left, right]), **settings, repeats=n, seed=seed).tests.statistic.iloc[-1]
        for seed, n in enumerate([1, 3, 3, 3, 3])
    )
    # Never above one split's, but for noise; the spread between splits may lower it.
    assert all(4 < each < 1.25 * once for each in repeated), (once, repeated)


def test_the_splits_cover_every_imputation():
    data = patients().assign(age=lambda d: d.age.mask(d.index % 3 == 0))
    result = analyse(data, learner="glm", missing="impute", imputations=3, estimands="ATE")
    assert result.learning.splits.estimate.item() == pytest.approx(result.table.estimate.item())


def test_a_frozen_learner_is_refused():
    frozen = FrozenEstimator(LinearRegression().fit([[0], [1]], [0, 1]))
    with pytest.raises(InputError, match="frozen"):
        analyse(patients(), learner={"score": "glm", "outcome": frozen})


def test_a_rare_treatment_keeps_its_weights():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40_000)
    z = rng.logistic(size=len(x)) < 0.5 * x - 5
    data = {"x": x, "z": z, "y": x + 2 * z + rng.normal(size=len(x))}
    learned, plain = (
        quietly(estimate, data, "z", "y", ["x"], estimands="ATE", methods="sand", learner=learner)
        for learner in ("glm", None)
    )
    assert learned.table.se.item() == pytest.approx(plain.table.se.item(), rel=0.1)


@pytest.mark.parametrize("repeats", [1, 3])
def test_warnings_about_a_formula_do_not_depend_on_the_weights(repeats):
    settings = {"propensity": "age + I(income * (site == 'east' | 2))"}
    plain = analyse(DATA, **settings)
    learned = analyse(DATA, **settings, learner=LINEAR, folds=2, repeats=repeats)
    assert warning(learned, "stands alone") == warning(plain, "stands alone")


def test_trimming_goes_by_the_mean_score_of_all_splits():
    settings = {"learner": LINEAR, "folds": 2, "repeats": 2}  # the median of two is their mean
    scores = analyse(DATA, **settings).propensity
    trimmed = analyse(DATA, **settings, trim=0.35).propensity.dropna()
    assert trimmed.index.tolist() == scores.index[scores.between(0.35, 0.65)].tolist()
