"""A way of weighting and a kind of outcome, each added from one file, work with the rest."""

import runpy

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tests.support import ROOT, analyse, followed, patients, survive, text_of
from wate_dist import InputError
from wate_dist.analysis import plan
from wate_dist.analysis.weights.base import WeightingMethod

DATA = patients(240).assign(clinic=lambda d: d.index // 4, sex=lambda d: d.index % 2)
TOYS = {"weighting": "probit", "geometric": True, "covariates": ["age", "income"]}


@pytest.fixture(autouse=True)
def toys(monkeypatch):
    monkeypatch.setattr(plan, "WEIGHTINGS", [*plan.WEIGHTINGS])
    monkeypatch.setattr(plan, "OUTCOMES", [*plan.OUTCOMES])
    monkeypatch.setattr(plan, "DESIGNS", [*plan.DESIGNS])
    for name in ("probit_weights", "geometric_mean", "matched_pairs"):
        runpy.run_path(ROOT / "docs" / "examples" / f"{name}.py")


def by_statsmodels(data, case=None):
    case = np.ones(len(data)) if case is None else case
    probit = sm.families.Binomial(sm.families.links.Probit())
    x = sm.add_constant(data[["age", "income"]].to_numpy())
    z, logs = data.z.to_numpy(), np.log(data.y.to_numpy())
    e = sm.GLM(z, x, probit, var_weights=case).fit(tol=1e-13).mu
    treated, control = (np.average(logs, weights=case * w) for w in (z / e, (1 - z) / (1 - e)))
    return np.exp(treated) - np.exp(control)


@pytest.mark.slow
def test_with_clusters_and_the_bootstrap():
    methods = ["sand", "jack", "boot1"]
    table = analyse(DATA, **TOYS, cluster="clinic", methods=methods, resamples=300).table
    slopes = [
        (by_statsmodels(DATA, 1 + step) - by_statsmodels(DATA, 1 - step)) / 2e-3
        for step in 1e-3 * pd.get_dummies(DATA.clinic).to_numpy().T
    ]
    np.testing.assert_allclose(table.estimate, by_statsmodels(DATA), rtol=1e-6)
    assert table.se[0] == pytest.approx(np.linalg.norm(slopes), rel=1e-4)
    np.testing.assert_allclose(table.se, table.se[0], rtol=0.15)  # 3.7 Monte Carlo errors


def test_with_subgroups():
    table = analyse(DATA, **TOYS, by="sex", methods="sand").table
    expected = [by_statsmodels(part) for _, part in DATA.groupby("sex")]
    np.testing.assert_allclose(table.estimate, expected, rtol=1e-6)


def test_with_imputed_data_sets():
    parts = [DATA.assign(m=m, age=DATA.age.mask(DATA.index % 7 == 0, 25 * m)) for m in (1, 2, 3)]
    result = analyse(pd.concat(parts, ignore_index=True), **TOYS, imputation_column="m")
    assert result.table.estimate[0] == pytest.approx(np.mean([*map(by_statsmodels, parts)]))


@pytest.mark.slow
def test_all_at_once_with_the_report(tmp_path):
    data = DATA.assign(age=DATA.age.mask(DATA.index % 9 == 0))
    more = {"missing": "impute", "imputations": 2, "by": "sex", "cluster": "clinic"}
    result = analyse(data, **TOYS, **more, methods="boot1", resamples=20)
    assert (result.table.status == "ok").all()
    text = result.methods_text()
    assert "probit model on age, income and sex" in text and "geometric means of y" in text
    assert "logistic" not in text and "augmented" not in text
    result.save(tmp_path)
    page = text_of(tmp_path / "report.html")
    assert "fter probit weighting" in page and "Geometric mean of y" in page
    assert f"{result.overall.table.estimate[0]:.1f}"[:-1] in result.summary().iloc[0, 3]


def test_each_works_with_the_built_in_methods_and_ignores_no_setting():
    assert (survive(followed(), weighting="probit").table.status == "ok").all()
    assert (analyse(DATA, geometric=True).table.status == "ok").all()
    for unread in ({"trim": 0.1}, {"family": "poisson"}):
        with pytest.raises(InputError, match="has no effect on a geometric mean with probit"):
            analyse(DATA, **TOYS, **unread)


PAIRS = DATA.assign(z=DATA.index % 2)
PAIRS["pair"] = np.repeat([f"{k // 2}.1{'0' * (k % 2)}" for k in range(120)], 2)  # 0.1 and 0.10


def test_matched_pairs_give_the_paired_standard_error(tmp_path):
    PAIRS.to_csv(path := tmp_path / "pairs.csv")
    result = analyse(path, pairs="pair", randomization="simple", covariates=None, methods="sand")
    gaps = np.diff(PAIRS.y.to_numpy().reshape(-1, 2)).ravel()
    assert result.table.estimate[0] == pytest.approx(gaps.mean())
    assert result.table.se[0] == pytest.approx(gaps.std() / np.sqrt(120))
    assert "took the 120 pairs as the independent units" in result.methods_text()
    with pytest.raises(InputError, match="one patient of each arm"):
        analyse(PAIRS.iloc[1:], pairs="pair")


@pytest.mark.parametrize(
    "settings", [{"by": "site"}, {"target": patients(200, 1).assign(pair=lambda d: d.index // 4)}]
)
def test_matched_pairs_reach_the_rest_as_clusters_do(settings):
    ours, expected = (analyse(PAIRS, **settings, **{key: "pair"}) for key in ("pairs", "cluster"))
    pd.testing.assert_frame_equal(ours.table, expected.table)
    pd.testing.assert_frame_equal(ours.tests, expected.tests)


@pytest.mark.parametrize("other", [{"cluster": "clinic"}, {"randomization": "blocks"}])
def test_two_designs_are_refused(other):
    with pytest.raises(InputError, match="each say what the independent units are"):
        analyse(PAIRS, pairs="pair", **other)


def test_a_hook_that_is_no_longer_called_is_refused():
    with pytest.raises(TypeError, match=r"Own\.restrict is never called"):

        class Own(WeightingMethod):
            def restrict(self, table, work):
                return table
