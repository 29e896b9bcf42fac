"""What is reported of learners whose predictions are known."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from tests.support import analyse, codes, patients, quietly, warning
from wate_dist import InputError, weigh
from wate_dist.analysis.weights.learned import evidence, fitting
from wate_dist.results.records import Learning

ROW = np.arange(200)
DATA = patients(200).assign(z=ROW // 2 % 2, fold=ROW % 2, w=1 + ROW % 3, ward=ROW // 5)
QUICK = {"covariates": ["age", "income"], "estimands": "ATE", "learner": "glm", "folds": 2}
close = np.testing.assert_allclose


class Told(ClassifierMixin, BaseEstimator):
    """Its score is its first column."""

    def fit(self, x, y, sample_weight=None):
        self.classes_ = np.array([0, 1])
        return self

    def predict_proba(self, x):
        return np.column_stack([1 - x[:, 0], x[:, 0]])


class Grumbling(RegressorMixin, BaseEstimator):
    def fit(self, x, y, sample_weight=None):
        for text in ("first", "first", "second"):
            warnings.warn(text, stacklevel=1)
        return self

    def predict(self, x):
        return np.zeros(len(x))


def with_scores(e, data=DATA, **settings):
    settings = {"learner": Told(), "folds": 2, "estimands": "ATO"} | settings
    return quietly(weigh, data.assign(e=e), "z", ["e"], **settings)


@pytest.fixture
def predictions(monkeypatch):
    """Those of each cross-fitting that the test runs."""
    found, real = [], fitting.cross_fit

    def recorded(*arguments):
        found.append(real(*arguments))
        return found[-1]

    monkeypatch.setattr(fitting, "cross_fit", recorded)
    return found


@pytest.mark.parametrize("repeats", [2, 3])
def test_effects_are_the_median_over_splits_and_weights_the_mean(repeats, predictions):
    result = analyse(DATA, **QUICK, repeats=repeats)
    e, treated, control = (own[:, 0] for own in predictions[0].values)
    z, y = DATA.z.to_numpy(), DATA.y.to_numpy()
    terms = treated - control + z * (y - treated) / e - (1 - z) * (y - control) / (1 - e)
    splits = result.learning.splits
    close(splits.estimate, terms.mean(axis=1))
    assert list(splits.split) == list(range(1, repeats + 1)) and splits.estimate.is_unique
    middle = splits.estimate.median()
    close(result.table.estimate, middle)
    close(result.table.se**2, (splits.se**2 + (splits.estimate - middle) ** 2).median())
    close(result.tests.p_value, result.table.p_value)
    close(result.propensity, e.mean(axis=0))
    close(result.weights.ATE, (z / e + (1 - z) / (1 - e)).mean(axis=0))
    assert (result.learning.folds, result.learning.repeats) == (2, repeats)
    close(result.learning.losses.learner, result.learning.losses.glm)
    close(result.learning.losses.learner[0], -np.log(np.where(z, e[0], 1 - e[0])).mean())
    close(result.learning.losses.learner[2], ((y - control[0])[z == 0] ** 2).mean())
    close(np.average(result.learning.calibration.mean_score), e[0].mean())


def test_trimming_goes_by_the_mean_score_over_splits(predictions):
    result = analyse(DATA, **QUICK, repeats=3, trim=0.46)
    e = predictions[0].values[0][:, 0].mean(axis=0)
    assert list(result.propensity.notna()) == list(abs(e - 0.5) <= 0.04)


def test_losses_and_calibration_take_the_sample_weights():
    data = DATA.assign(e=np.linspace(0.2, 0.8, 200), tenth=ROW // 20)
    learning = with_scores(data.e, sample_weights="w").learning
    loss = -np.log(data.e.where(data.z == 1, 1 - data.e))
    close(learning.losses.learner, np.average(loss, weights=data.w))
    sums = data[["e", "z"]].mul(data.w, axis=0).groupby(data.tenth).sum()
    means = sums.div(data.w.groupby(data.tenth).sum(), axis=0)
    close(learning.calibration, np.column_stack([np.full(10, 20), means]))
    assert list(learning.calibration.index) == list(range(1, 11))


@pytest.mark.parametrize(("count", "warns"), [(4, False), (5, True)])
@pytest.mark.parametrize("repeats", [1, 2])
def test_over_a_fiftieth_of_the_scores_are_clipped(count, warns, repeats):
    result = with_scores(np.where(count > ROW, abs(DATA.z - 0.001), 0.5), repeats=repeats)
    assert (result.learning.clipped, "clipped_scores" in codes(result)) == (count, warns)
    close([result.propensity.min(), result.propensity.max()], [0.01, 0.99])


def test_clipped_scores_are_averaged_over_imputations():
    tables = [DATA.assign(m=m, e=np.where(k > ROW, 0.001, 0.5)) for m, k in ((1, 1), (2, 8))]
    data = pd.concat(tables, ignore_index=True)
    result = with_scores(data.e, data, imputation_column="m")
    assert result.learning.clipped == 4.5 and "clipped_scores" in codes(result)


@pytest.mark.parametrize(("rare", "limits"), [(1, (0.002, 0.99)), (0, (0.01, 0.998))])
def test_a_rare_arm_has_a_limit_of_a_fifth_of_its_weighted_share(rare, limits):
    data = DATA.assign(w=np.where(DATA.z == rare, 1, 99))
    assert with_scores(0.5, data, sample_weights="w").learning.limits == limits


def test_scores_must_be_probabilities_and_not_all_certain():
    for score in (-0.01, 1.01):
        with pytest.raises(InputError, match="outside 0 to 1"):
            with_scores(np.where(ROW == 0, score, 0.5))
    with pytest.raises(InputError, match="all but certain"):
        with_scores(DATA.z)
    assert with_scores(DATA.z.mask(ROW == 0, 0.5)).learning.clipped == 199


@pytest.mark.parametrize(("ratio", "warns"), [(1.09, False), (1.11, True)])
def test_a_loss_a_tenth_over_the_glms(ratio, warns):
    score = (1 - np.sqrt(1 - 4 ** (1 - ratio))) / 2  # the GLM's is a half, with a loss of log 2
    result = with_scores(score, folds="fold")
    close(result.learning.losses.learner / result.learning.losses.glm, ratio)
    assert ("learner_worse_than_glm" in codes(result)) == warns


@pytest.mark.parametrize("ratios", [False, True])
@pytest.mark.parametrize(
    ("repeats", "spread", "warns"),
    [(2, 0.51, True), (3, 0.49, False), (19, 0.51, True), (20, 0.51, False)],
)
def test_splits_are_unsteady_beyond_half_the_median_error(repeats, spread, warns, ratios):
    steps = np.arange(repeats) / np.arange(repeats).std(ddof=1)
    se = np.where(np.arange(repeats) == 2, 9.0, 2.0)
    splits = pd.concat(
        pd.DataFrame({"estimand": name, "estimate": 2 * size * steps, "se": se})
        for name, size in (("ATO", 0.1), ("ATE", spread), ("ATT", 0.9 * warns))
    ).reset_index(drop=True)
    splits["estimate"] = np.exp(splits.estimate) if ratios else splits.estimate
    losses = pd.DataFrame({"learner": [1.0], "glm": [1.0]})
    learning = Learning({}, 2, repeats, losses, None, None, (0.01, 0.99), 0, splits)
    found = SimpleNamespace(clipped=np.empty((repeats, 100)), warnings={})
    told = [each.message for each in evidence._about_learners(found, learning, ratios)]
    assert ["ATE, ATT, with an SD of up to 0.9 " in text for text in told] == [True] * warns


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_unsteady_splits_are_judged_on_the_scale_of_the_errors(scale, monkeypatch):
    monkeypatch.setattr(evidence, "_UNSTEADY", 0)
    result = analyse(DATA.assign(y=DATA.y + 50 * DATA.z), **QUICK, repeats=3, scale=scale)
    splits = result.learning.splits
    estimates = np.log(splits.estimate) if scale == "ratio" else splits.estimate
    assert warning(result, f"SD of up to {estimates.std() / splits.se.median():.1f} standard")


def test_a_learners_first_three_warnings_are_counted_by_fit():
    result = analyse(
        DATA, **QUICK | {"learner": {"score": "glm", "outcome": Grumbling()}}, repeats=3
    )
    told = result.diagnostics.query("code == 'learner_warning'").message
    assert ["warned in 6 of 6 fits" in text for text in told] == [True] * 3


@pytest.mark.parametrize("repeats", [1, 2])
def test_a_pipeline_that_drops_a_covariate(repeats):
    learner = make_pipeline(make_column_transformer(("passthrough", ["age"])), LogisticRegression())
    settings = QUICK | {"learner": {"score": learner, "outcome": "glm"}, "repeats": repeats}
    assert warning(analyse(DATA, **settings), "score learner's ColumnTransformer drops 'income'")


def test_each_arm_needs_ten_rows_to_learn_from_and_a_row_for_each_fold():
    assert with_scores(0.5, DATA.assign(z=ROW < 20), folds="fold").n_treated == 20
    with pytest.raises(InputError, match=r"of its 19 rows, 9 are left.*use more folds"):
        with_scores(0.5, DATA.assign(z=ROW < 19), folds="fold")
    with pytest.raises(InputError, match=r"Leave learner out\.$"):
        with_scores(0.5, DATA.assign(z=ROW < 10), folds="fold")
    assert with_scores(0.5, DATA.assign(z=ROW < 12), folds=12).learning.folds == 12
    with pytest.raises(InputError, match="use fewer folds"):
        with_scores(0.5, DATA.assign(z=ROW < 12), folds=13)


def test_folds_keep_clusters_whole(predictions):
    with_scores(0.5, cluster="ward", repeats=2)
    assert (np.ptp(predictions[0].fitting.folds.reshape(2, 40, 5), axis=2) == 0).all()
    assert with_scores(0.5, cluster="fold").n_clusters == 2
    with pytest.raises(InputError, match="2 clusters cannot make 3 folds"):
        with_scores(0.5, cluster="fold", folds=3)
    assert with_scores(0.5, DATA.assign(fold=DATA.ward % 2), cluster="ward", folds="fold").learning
    one_split = DATA.assign(fold=(DATA.ward % 2).mask(ROW == 0, 1))
    with pytest.raises(InputError, match="split clusters of 'ward'"):
        with_scores(0.5, one_split, cluster="ward", folds="fold")


@pytest.mark.parametrize("count", [1, 101])
def test_a_column_has_two_to_a_hundred_folds(count):
    with pytest.raises(InputError, match=f"2 to 100 values, but has {count}"):
        with_scores(0.5, DATA.assign(fold=ROW % count), folds="fold")


def test_the_stacks_weights_are_the_mean_over_folds(predictions):
    with_scores(0.5)
    mixes = {"score": [np.eye(3)[k] for k in (0, 0, 0, 2)]}
    found = replace(predictions[0], stack_weights=mixes)
    learning = evidence._learning(found, SimpleNamespace(names={}), pd.DataFrame())
    close(learning.stack_weights, [[0.75, 0, 0.25]])


def test_the_fullest_fold_of_any_split_decides_what_is_left_to_learn_from():
    layout = SimpleNamespace(arms=SimpleNamespace(names=["treated"], of_rows=np.zeros(20)))
    with pytest.raises(InputError, match="9 are left"):
        fitting._check_sizes(layout, np.array([ROW[:20] % 2, 1 * (ROW[:20] < 9)]), ["1", "2"])


def test_each_fold_has_its_share_of_each_arm(predictions):
    with_scores(0.5, folds=5, repeats=2)
    for folds in predictions[0].fitting.folds:
        assert list(np.bincount(folds[DATA.z == 1])) == [20] * 5
