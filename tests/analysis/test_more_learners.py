"""Learners beyond a mean in two arms, the super learner, sparse codes, and users' own learners."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy import sparse
from scipy.special import expit
from sklearn import ensemble
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier, XGBRegressor

from tests.support import (
    analyse,
    assert_same_numbers,
    codes,
    followed,
    patients,
    quietly,
    survive,
    warning,
)
from wate_dist import InputError, run_protocol
from wate_dist.analysis.weights.learned import fitting
from wate_dist.stats.effects import learned_curves
from wate_dist.stats.models.learners import sparse as lasso
from wate_dist.stats.models.learners.protocol import Training
from wate_dist.stats.models.learners.super_learner import super_learner
from wate_dist.tables import codes as code_tables

RNG = np.random.default_rng(0)
DATA = patients().assign(centre=np.arange(400) % 40, w=RNG.uniform(1, 3, 400))
FLAT = {"score": DummyClassifier(), "outcome": DummyRegressor()}
QUICK = {"folds": 2, "estimands": "ATE"}


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_super_learner_finds_a_wave_a_step_and_a_product(family):
    rng = np.random.default_rng(1)
    x = rng.uniform(-2, 2, (3000, 4))
    eta = np.sin(2 * x[:, 0]) + (x[:, 1] > 0.5) + 0.4 * x[:, 2] * x[:, 3]
    mean = {"gaussian": 1e6 * eta, "binomial": expit(eta), "poisson": np.exp(eta)}[family]
    draws = {"gaussian": lambda: rng.normal(mean, 1e6), "binomial": lambda: rng.binomial(1, mean)}
    y = 1.0 * draws.get(family, lambda: rng.poisson(mean))()
    found, mix = super_learner(Training(x[:2500], y[:2500], family, None, None, 0), x[2500:])
    assert np.var(found - mean[2500:]) < 0.15 * mean.var() and mix.sum() == pytest.approx(1)


def test_the_super_learner_with_few_rows_and_rare_events():
    data = DATA[:60].assign(y=DATA.groupby("z").cumcount() < 1, same=1)
    result = analyse(data, covariates=["age", "same"], learner="super_learner", family="binomial")
    assert np.isfinite(result.table.se).all() and "additive model" in result.methods_text()


def test_learners_that_know_nothing_give_aalen_and_johansens_curve():
    """Each patient is in both folds, so every prediction is the whole arm's own."""
    data = pd.concat([followed().assign(fold=k) for k in (0, 1)], ignore_index=True)
    settings = {"event": "how", "cause": "died", "censored": "alive", "estimands": "ATE"}
    learned = survive(data, **settings, learner=FLAT, folds="fold")
    plain = survive(data, **settings, propensity="1", measures=["risk", "rmst"], methods="sand")
    assert_same_numbers(learned, plain)
    arm = data[data.z == 1]
    events = arm.how.map({"alive": 0, "died": 1, "moved": 2})
    # lifelines would break ties at random, so events are put before censorings.
    curve = AalenJohansenFitter(calculate_variance=False, seed=0)
    curve.fit(arm.days + 0.5 * (events == 0), events, 1)
    at_30 = learned.curves.query("arm == '1' and time == 30").risk.item()
    assert at_30 == pytest.approx(curve.predict(30.1), abs=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"treatment": "site", "reference": "east", "covariates": ["age"]},
        {"person_time": "income", "outcome": "z", "treatment": "old", "covariates": ["site"]},
        {"family": "gamma", "outcome": "income", "covariates": ["age"]},
        {"outcome": "gaps", "censoring_model": "age"},
        {"target": patients(300, 1), "estimands": None},
        {"target": patients(300, 1), "estimands": None, "randomization": "simple"},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_linear_learners_come_near_the_parametric_result(settings):
    data = DATA.assign(old=DATA.age > 50, gaps=DATA.y.mask(DATA.index % 5 == 0))
    settings = {"estimands": "ATE", "methods": "sand"} | settings
    found, plain = analyse(data, **settings, learner="glm", repeats=2), analyse(data, **settings)
    assert (abs(found.table.estimate - plain.table.estimate) < 0.5 * plain.table.se).all()
    np.testing.assert_allclose(found.table.se, plain.table.se, rtol=0.15)
    assert "cross-fitted" in found.methods_text() and "logistic" not in found.methods_text()


@pytest.mark.slow
def test_a_report_has_each_splits_curves_of_several_arms():
    settings = {"treatment": "site", "reference": "east", "covariates": ["age"], "repeats": 2}
    page = survive(followed(), learner="glm", **settings, **QUICK).to_html()
    assert "The estimates of the 2 splits" in page and "censoring hazard" in page


def test_supplied_scores_of_several_arms():
    settings = {"treatment": "site", "reference": "east", "covariates": ["age"]}
    fitted = analyse(DATA, **settings, methods="sand_known")
    data, columns = DATA.join(fitted.propensity), {arm: arm for arm in fitted.propensity}
    assert_same_numbers(
        analyse(data, **settings, propensity_scores=columns, methods="sand"), fitted
    )
    with pytest.raises(InputError, match="do not add up to 1"):
        analyse(data.assign(east=0.9), **settings, propensity_scores=columns)


def claims(n=1500):
    rng = np.random.default_rng(2)
    x = rng.random((n, 60)) < 0.2
    z = rng.binomial(1, expit(1.5 * x[:, 0] - x[:, 1]))
    data = pd.DataFrame({"id": 10 + np.arange(n), "z": z, "age": rng.normal(size=n)})
    return data.assign(y=z + 3 * x[:, 0] + rng.normal(size=n)), x


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_sparse_lasso_is_scikit_learns(family, monkeypatch):
    data, x = claims()
    y, scaled = 1.0 * data["y" if family == "gaussian" else "z"].to_numpy(), x / x.std(axis=0)
    penalty = 0.2 * np.abs((y - y.mean()) @ scaled).max()
    monkeypatch.setattr(lasso, "PENALTIES", np.array([0.2]))
    monkeypatch.setattr(lasso, "_RELAXED", 1)
    monkeypatch.setattr(lasso, "_TOLERANCE", 1e-4)
    matrix = sparse.csr_array(1.0 * x)
    found = lasso.sparse_lasso(Training(matrix, y, family, None, None, 0), matrix)
    if family == "gaussian":
        expected = Lasso(penalty / len(y), tol=1e-9).fit(scaled, y).predict(scaled)
    else:
        model = LogisticRegression(C=1 / penalty, l1_ratio=1, solver="saga", tol=1e-7)
        expected = model.set_params(max_iter=999).fit(scaled, y).predict_proba(scaled)[:, 1]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_an_effect_that_differs_by_a_code_is_learned():
    data, x = claims()
    data["y"] += 4 * data.z * x[:, 5]
    result = analyse(data, covariates=None, sparse_covariates=sparse.csr_array(x), **QUICK)
    assert result.learning.losses.set_index("model").learner["outcome"] < 1.15  # the noise has 1


def test_a_long_table_is_its_matrix(tmp_path):
    data, x = claims()
    rows, columns = np.nonzero(x)
    long = pd.DataFrame({"id": data.id.to_numpy()[rows], "code": columns}).sample(
        frac=1, random_state=0
    )
    long.assign(value=1).to_parquet(tmp_path / "codes.parquet", index=False)
    long.to_csv(tmp_path / "codes.csv", index=False)
    settings = QUICK | {"covariates": None, "id": "id", "subset": "age > -1"}
    result = analyse(data, sparse_covariates=sparse.coo_array(x), **settings)
    assert abs(result.table.estimate[0] - 1) < 3 * result.table.se[0]
    for given in (pd.concat([long, long[:9]]), tmp_path / "codes.parquet", tmp_path / "codes.csv"):
        assert_same_numbers(analyse(data, sparse_covariates=given, **settings), result, rtol=1e-3)
    w, first = result.weights["ATE"].fillna(0), pd.Series(x[:, 0])
    means = [np.average(first, weights=w * (data.z == arm)) for arm in (1, 0)]
    sd = np.sqrt(first[w > 0].groupby(data.z).var(ddof=0).mean())
    assert result.code_balance.loc[0, "ATE"] == pytest.approx(np.subtract(*means) / sd)


@pytest.mark.parametrize(
    "options", [{}, {"index": False, "header": False}, {"index": False, "sep": ";"}], ids=str
)
def test_a_file_of_codes_as_people_save_it(options, tmp_path):
    data, x = claims(300)
    data["id"], (rows, columns) = data.id.map("{:04}".format), np.nonzero(x[:, :30])
    names = np.array(["250.1", "250.10", "038", "38", *map(str, range(26))])
    long = pd.DataFrame({"id": data.id.to_numpy()[rows], "code": names[columns]})
    long.to_csv(path := tmp_path / "codes.csv", **options)
    settings = QUICK | {"covariates": None, "id": "id"}
    found, clean = (analyse(data, sparse_covariates=own, **settings) for own in (path, long))
    assert_same_numbers(found, clean)
    assert len(found.code_balance) == 30 and "patients_without_codes" not in codes(found)
    cut = analyse(data, sparse_covariates=long[long.id < "0250"], **settings)
    assert warning(cut, "20% of the patients have no sparse covariate")


def test_an_outlying_covariate_cannot_explode_a_cost():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, (300, 1))
    y = rng.gamma(5, np.exp(x[:, 0]))
    found, _ = super_learner(Training(x, y, "poisson", None, None, 0), np.array([[900.0]]))
    assert y.mean() < found[0] <= y.max() * (1 + 1e-12)


def test_a_code_that_records_the_treatment():
    data, x = claims()
    x[:, 7] = (data.z == 1) & (data.index % 4 > 0)
    result = analyse(data, covariates=["age"], sparse_covariates=sparse.csr_array(x), **QUICK)
    assert f"7 ({np.corrcoef(x[:, 7], data.z)[0, 1]:.2f})" in warning(
        result, "record the treatment"
    )
    x[:, 7] = data.z
    with pytest.raises(InputError, match=r"comparable: 7 \(1.00\)"):
        analyse(data, covariates=["age"], sparse_covariates=sparse.csr_array(x), **QUICK)


@pytest.mark.slow
def test_a_protocol_fits_the_sparse_score_once(monkeypatch, tmp_path):
    (data, x), families = claims(), []

    def counting(training, x):
        families.append(training.family)
        return lasso.sparse_lasso(training, x)

    monkeypatch.setattr(fitting, "sparse_lasso", counting)
    outcomes = {"First": {"outcome": "y"}, "Second": {"outcome": "age"}}
    settings = QUICK | {"treatment": "z", "sparse_covariates": sparse.csr_array(x)}
    quietly(run_protocol, data, outcomes=outcomes, **settings).save(tmp_path)
    assert families.count("binomial") == 2 and (tmp_path / "figures" / "code_balance.png").exists()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sparse_covariates": sparse.eye_array(9)}, "has 9 rows"),
        ({"sparse_covariates": DATA[["centre", "site"]]}, "needs id"),
        ({"sparse_covariates": DATA[["site", "z"]], "id": "centre"}, "same ids"),
        ({"sparse_covariates": DATA[["z", "site", "w"]], "id": "centre"}, "several values"),
        ({"sparse_covariates": sparse.eye_array(400) * np.nan}, "not a number"),
        ({"sparse_covariates": sparse.eye_array(400), "learner": "forest"}, "dense"),
        ({"sparse_covariates": np.eye(400)}, "SciPy"),
        ({"sparse_covariates": DATA[["centre"]].assign(value=1)}, "only one value"),
        ({"sparse_covariates": sparse.csr_array((400, 3))}, "is 0"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        analyse(DATA, **settings)


def test_voting_and_stacking_take_weights():
    members = [("line", LinearRegression()), ("ridge", Ridge(1e-9))]
    score = ensemble.StackingClassifier([("line", LogisticRegression(max_iter=999))], cv=2)
    found = [
        analyse(DATA, learner={"score": score, "outcome": own}, sample_weights="w", **QUICK)
        for own in (
            ensemble.VotingRegressor(members),
            LinearRegression(),
            ensemble.StackingRegressor(members, cv=2),
        )
    ]
    assert_same_numbers(*found[:2], rtol=1e-6)
    assert found[2].table.estimate[0] == pytest.approx(found[1].table.estimate[0], abs=0.1)
    unweighted = ensemble.VotingRegressor([*members, ("near", KNeighborsRegressor())])
    with pytest.raises(InputError, match="takes no sample_weight"):
        analyse(DATA, learner={"score": "glm", "outcome": unweighted}, sample_weights="w")


def test_a_search_keeps_clusters_whole():
    class Apart(Ridge):
        def fit(self, x, y):
            self.seen_ = set(x[:, 0])
            return super().fit(x, y)

        def predict(self, x):
            assert self.seen_.isdisjoint(x[:, 0])
            return super().predict(x)

    search = GridSearchCV(Apart(), {"alpha": [1, 2]}, cv=GroupKFold(3), error_score="raise")
    settings = QUICK | {"covariates": ["place", "age"], "cluster": "centre"}
    result = analyse(
        DATA.assign(place=DATA.centre), learner={"score": "glm", "outcome": search}, **settings
    )
    assert "learner_warning" not in codes(result)


@pytest.mark.parametrize(
    "learners",
    [(LGBMClassifier(verbose=-1), LGBMRegressor(verbose=-1)), (XGBClassifier(), XGBRegressor())],
    ids=["lightgbm", "xgboost"],
)
def test_boosters_take_any_level(learners):
    def named(learner):
        columns = make_column_transformer((StandardScaler(), [0]), remainder="passthrough")
        return make_pipeline(columns.set_output(transform="pandas"), learner)

    data = DATA.assign(band=pd.cut(DATA.age, [0, 55, 65, 99]))
    plain = dict(zip(FLAT, (own.set_params(n_estimators=5) for own in learners), strict=True))
    settings = QUICK | {"covariates": ["z2", "band"]}
    data["z2"] = data.index % 2
    found = analyse(data, learner={k: named(own) for k, own in plain.items()}, **settings)
    assert_same_numbers(found, alone := analyse(data, learner=plain, **settings), rtol=1e-5)
    assert "learner_warning" not in codes(alone) | codes(found)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_protocol_reads_its_codes_once_and_keeps_their_accents(encoding, tmp_path, monkeypatch):
    data, x = claims(300)
    rows, columns = np.nonzero(x[:, :30])
    names = np.array(["côte", "côté", "coté", *map(str, range(27))])
    long = pd.DataFrame({"id": data.id.to_numpy()[rows], "code": names[columns]})
    long.to_csv(path := tmp_path / "codes.csv.gz", index=False, encoding=encoding)
    monkeypatch.setattr(code_tables, "read_text", read := Mock(wraps=code_tables.read_text))
    outcomes = {"First": {"outcome": "y"}, "Second": {"outcome": "age"}}
    settings = QUICK | {"treatment": "z", "id": "id", "sparse_covariates": path}
    results = quietly(run_protocol, data, outcomes=outcomes, **settings)
    assert read.call_count == 1 and set(results["Second"].code_balance.index) == set(names)


@pytest.mark.parametrize(
    ("learner", "words"), [("super_learner", "all groups together"), ("glm", "in each group")]
)
def test_the_text_says_whether_the_arms_shared_a_model(learner, words):
    assert words in analyse(DATA, learner=learner, **QUICK).methods_text()


def test_each_ending_is_learned_from_those_whom_the_earlier_ones_spared():
    time, kind = np.array([1.0, 1, 1, 3]), np.array([*learned_curves.ENDINGS, 0.0])
    left, has = (own[:, 0].astype(int).tolist() for own in learned_curves.periods(time, kind, 2))
    assert left == [[1, 1, 1, 1], [0, 1, 1, 1], [0, 0, 1, 1]]
    assert has == [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]
