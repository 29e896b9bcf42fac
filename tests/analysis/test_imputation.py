"""Imputation and its pooling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from tests.support import analyse, assert_same_numbers, followed, patients, survive, warning
from wate_dist import InputError
from wate_dist.stats.models.imputation import Predictor, _match, impute
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.pooling import rubin

WHOLE = followed(600)
ROW = WHOLE.index
GAPS = WHOLE.assign(income=WHOLE.income.mask(ROW % 4 == 0), site=WHOLE.site.mask(ROW % 7 == 1))
FEW = {"missing": "impute", "imputations": 4}


def supplied(count=5):
    rng, gaps = np.random.default_rng(0), GAPS.income.isna()
    tables = [WHOLE.assign(income=WHOLE.income + gaps * rng.normal(size=600)) for _ in range(count)]
    return tables, pd.concat(
        dict(enumerate([WHOLE.assign(income=GAPS.income), *tables])), names=[".imp"]
    ).reset_index(0)


@pytest.mark.parametrize("run", [analyse, survive])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_supplied_tables_follow_rubins_rules(run, scale):
    (tables, long), settings = (
        supplied(),
        {"scale": scale, "methods": ["sand", "boot1"], "resamples": 10},
    )
    result, each = (
        run(long, imputation_column=".imp", **settings),
        [run(t, **settings) for t in tables],
    )
    logs = result.ratios(result.table).to_numpy()
    q = np.array(
        [np.log(r.table.estimate, out=r.table.estimate.to_numpy().copy(), where=logs) for r in each]
    )
    within, between = np.mean([r.table.se**2 for r in each], axis=0), 1.2 * q.var(axis=0, ddof=1)
    share, se = between / (within + between), np.sqrt(within + between)
    df = 1 / (share**2 / 4 + 1 / (600 / 602 * 599 * (1 - share)))
    high = q.mean(axis=0) + stats.t.ppf(0.975, df) * se
    np.testing.assert_allclose(result.table.se, se)
    np.testing.assert_allclose(result.table.ci_high, np.exp(high, out=high, where=logs))
    np.testing.assert_allclose(result.table.p_value, 2 * stats.t.sf(abs(q.mean(axis=0)) / se, df))
    np.testing.assert_allclose(result.tests.p_value, result.table.p_value[::2], rtol=1e-6)
    r = between / within
    np.testing.assert_allclose(
        result.imputation.information.fraction_missing, (r + 2 / (df + 3)) / (r + 1)
    )
    for name in ("balance", "ks"):
        pd.testing.assert_frame_equal(
            getattr(result, name), sum(getattr(r, name) for r in each) / 5
        )
    assert (result.imputation.imputed, result.n_treated) == ({"income": 150}, WHOLE.z.sum())


@pytest.mark.slow
def test_roles_are_never_imputed_and_expressions_come_after():
    data = GAPS.assign(y=GAPS.y.mask(ROW == 2), z=GAPS.z.mask(ROW == 3))
    derived = analyse(
        data, **FEW, covariates=["age", "root", "site"], derive={"root": "sqrt(income)"}
    )
    formula = "age + sqrt(income) + site"
    assert_same_numbers(
        derived, analyse(data, **FEW, covariates=None, propensity=formula, outcome_model=formula)
    )
    assert derived.excluded == {"incomplete": 2} and derived.weights.ATO.count() == 598
    assert derived.imputation.imputed == {"income": 150, "site": 86}
    missing = derived.table_one().query("Characteristic.str.contains('Missing')")
    assert missing.iloc[:, 1:3].astype(int).sum(axis=1).tolist() == [150, 86]
    assert "Use " in warning(derived, "information is missing")
    assert "site (86 participants) and income (150 participants)" in derived.methods_text()
    assert "imputed 4 times" in derived.to_html()


@pytest.mark.slow
def test_without_gaps_nothing_changes_and_back_ends_agree():
    assert_same_numbers(analyse(WHOLE, **FEW), analyse(WHOLE))
    settings = FEW | {"treatment": "site", "reference": "east", "covariates": ["age", "income"]}
    here, there = (survive(GAPS, **settings, backend=b) for b in ("serial", "multiprocessing"))
    assert_same_numbers(there, here)
    risks = here.means.query("measure == 'risk' and method == 'jack'")[["estimate", "se"]]
    np.testing.assert_allclose(here.curves.query("time == 30")[["risk", "se"]], risks)


def test_imputed_values_keep_the_relations_between_columns():
    rng, n = np.random.default_rng(0), 4000
    a = rng.normal(size=n)
    b, level = a + rng.normal(size=n), np.digitize(a + rng.normal(size=n), [-0.5, 1])
    gaps = rng.random((2, n)) < 0.6 * (a > 0)
    marks = 1.0 * (level == [[1], [2]])
    variables = [Predictor(a[None], a > 99), Predictor(b[None], gaps[0]), Predictor(marks, gaps[1])]
    _, for_b, for_level = impute(variables, rng)
    assert not gaps[0][for_b].any() and not gaps[1][for_level].any()
    np.testing.assert_allclose(np.cov(a, b[for_b]), np.cov(a, b), atol=0.06)
    np.testing.assert_allclose(marks[:, for_level].mean(axis=1), marks.mean(axis=1), atol=0.02)
    assert abs(b[~gaps[0]].mean() - b.mean()) > 0.2


def test_donors_are_the_five_nearest_or_any_of_those_tied():
    rng = np.random.default_rng(0)
    observed = rng.normal(size=(1, 60))
    for wanted in (-9, 0.1, 9):
        nearest = np.abs(observed[0] - wanted).argsort()[:5]
        assert set(_match(observed, np.full((1, 200), wanted), rng)) == set(nearest)
    donors = _match(np.arange(200)[None] // 100.0, np.zeros((1, 500)), rng)
    assert donors.max() < 100 and len(set(donors)) > 50


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        (supplied()[1].iloc[:-3], {"imputation_column": ".imp"}, "flong"),
        (supplied(1)[1], {"imputation_column": ".imp"}, "two or more"),
        (supplied()[1], {"imputation_column": ".imp", "missing": "impute"}, "again"),
        (GAPS, {"imputations": 5}, "needs missing='impute'"),
        (patients().eval("income = income.where(z == 0)"), FEW, "treated arm has 0 of"),
    ],
)
def test_refusals(data, settings, words):
    with pytest.raises(InputError, match=words):
        analyse(data, **settings)


def test_a_u_shaped_confounder_is_imputed_with_its_square():
    def error(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=1500)
        z, y = rng.logistic(size=1500) < 0.7 * x**2 - 1, x**2 + rng.normal(size=1500)
        data = pd.DataFrame({"x": np.where(rng.random(1500) < 0.3, np.nan, x), "z": z, "y": y})
        models = dict.fromkeys(["propensity", "outcome_model"], "x + I(x**2)")
        return analyse(data, covariates=None, **FEW, **models, estimands="ATO").table.estimate[0]

    errors = [error(seed) for seed in range(20)]
    assert abs(np.mean(errors)) < 3 * np.std(errors, ddof=1) / np.sqrt(20) < 0.07


def test_stacked_tables_that_are_not_declared_get_a_warning(tmp_path):
    long = pd.concat([patients().assign(_Imputation_=m) for m in (1, 2)])
    long.to_csv(tmp_path / "long.csv")
    for data in (long, tmp_path / "long.csv"):
        assert "imputation_column=_Imputation_" in warning(analyse(data), "stacked")
        assert "stacked" not in repr(analyse(data, imputation_column="_Imputation_"))


def test_averaged_counts_add_up():
    data = patients().assign(age=lambda d: d.age.mask(d.index % 3 == 0))
    for seed in range(6):
        result = analyse(data, **FEW, trim=0.3, seed=seed)
        assert sum(result.arms.values()) + sum(result.excluded.values()) == len(data)
    assert "outside the range 0.3 to 0.7" in result.table_one().attrs["footnote"]


def test_imputations_vary_as_the_regressions_posterior_does():
    """With 1,000 values imputed from 100, their mean varies as the fitted line does there."""
    rng = np.random.default_rng(0)
    x, missing = rng.normal(size=1100), np.arange(1100) >= 100
    y = 2 * x + rng.normal(size=1100)
    x[missing] *= 0.7  # so that every one has donors on both sides
    variables = [Predictor(y[None], missing), Predictor(x[None], np.zeros(1100, bool))]
    line = sm.OLS(y[~missing], sm.add_constant(x[~missing])).fit()
    expected = line.get_prediction([1, x[missing].mean()]).se_mean[0]
    means = [x[impute(variables, rng)[0]][missing].mean() * line.params[1] for _ in range(400)]
    assert np.std(means) == pytest.approx(expected, rel=0.15)  # 4 Monte Carlo errors


def test_pooled_skewness_is_that_of_a_skewed_part_plus_a_symmetric_one():
    """Third cumulants add, and the part between the data sets has none."""
    estimates, se, skewness = np.array([1.0, 1.5, 2.6]), 0.8, 0.6
    parts = Interval(estimates, np.full(3, se), np.full(3, skewness), np.full(3, np.inf))
    variance = se**2 + (1 + 1 / 3) * estimates.var(ddof=1)
    assert rubin(parts, 100).skewness == pytest.approx(skewness * se**3 / variance**1.5)


def test_pooled_degrees_of_freedom_start_from_the_clusters():
    data = patients().assign(ward=lambda d: d.index % 10)
    stacked = pd.concat([data.assign(m=1), data.assign(m=2)], ignore_index=True)
    row = analyse(stacked, imputation_column="m", cluster="ward").table.iloc[0]
    assert row.ci_high - row.estimate == pytest.approx(stats.t.ppf(0.975, 9) * row.se)
