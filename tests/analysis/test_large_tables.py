"""What saves memory on a large table changes no number. Here every table counts as large."""

import pandas as pd
import pytest

from tests.support import analyse, followed, patients, survive
from wate_dist.analysis.data import large
from wate_dist.stats import baseline, caching, inference

DATA = followed(300).assign(
    flag=lambda d: d.index % 2, same=7.1, ward=lambda d: d.index // 6, far=lambda d: 1e9 + d.age**2
)
COLUMNS = {"covariates": ["age", "income", "site", "flag", "same", "far"]}
CASES = {
    "plain": {"methods": "all", "resamples": 20},
    "trimmed": {"trim": 0.3, "subset": "age > 25", "balance_covariates": ["days"]},
    "formulas": {"propensity": "age + log(income) + C(flag)", "derive": {"far": "age"}},
    "arms": {"treatment": "site", "reference": "east", "covariates": ["age"], "cluster": "ward"},
    "subgroups": {"by": "flag", "cluster": "ward", "covariates": ["age"]},
    "censoring": {"censoring_model": "age"},
    "outcome model": {"outcome_model": "age + income"},
    "balancing": {"weighting": "ebal", "sample_weights": "income"},
    "trial": {"randomization": "blocks", "strata": "flag"},
    "target": {"target": patients(200, 1), "covariates": ["age"]},
}


@pytest.mark.parametrize("call", [analyse, survive])
@pytest.mark.parametrize("case", CASES)
def test_the_same_result(call, case, monkeypatch, capsys):
    data = DATA.drop(columns="far") if case == "formulas" else DATA
    usual = call(data, **COLUMNS | CASES[case])
    expected = {name: getattr(usual, name) for name in ("table", "means", "tests", "balance")}
    expected |= {
        name: getattr(usual, name) for name in ("baseline", "ks", "weights", "sensitivity")
    }
    monkeypatch.setattr(large, "LARGE_ROWS", 0)
    monkeypatch.setattr(large, "_SLOW_ROWS", 0)
    monkeypatch.setattr(inference, "_MOST_ROWS_WHOLE", 0)
    monkeypatch.setattr(caching, "_MOST_KEPT", 0)
    monkeypatch.setattr(baseline, "_ROWS_AT_ONCE", 37)
    result = call(data, **COLUMNS | CASES[case])
    for name, frame in expected.items():
        pd.testing.assert_frame_equal(getattr(result, name), frame, rtol=1e-9, atol=1e-11)
    assert result.table_one().equals(usual.table_one()) and result.warnings == usual.warnings
    assert result.baseline["median"].equals(usual.baseline["median"])
    assert "Finding the standard errors" in capsys.readouterr().err
