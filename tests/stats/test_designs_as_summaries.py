"""Replicate weights, lonely units and frequencies, against R's survey and against whole tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import REFERENCE, analyse, assert_same_numbers, codes, command, patients
from wate_dist import InputError

POINT, DATA = pd.read_csv(REFERENCE / "point.csv"), patients()
PLAIN = {"estimator": "hajek", "estimands": "ATE"}


@pytest.mark.parametrize(
    ("rule", "se"),
    {
        "adjust": 0.143153173125,
        "average": 0.153575512173,
        "certainty": 0.142183296003,
        "remove": 0.142183296003,
    }.items(),
)
def test_a_lonely_unit(rule, se):
    i = POINT.index
    data = POINT.assign(w=1 + i % 3, h=i % 7, psu=np.where(i % 7 == 6, 0, i // 7 % 3))
    design = {"sample_weights": "w", "strata": "h", "cluster": "psu", "lonely_psu": rule}
    result = analyse(data, covariates=None, propensity="1", methods="sand", **PLAIN, **design)
    assert result.table.se[0] == pytest.approx(se, rel=1e-6)


@pytest.mark.parametrize(("kind", "se"), [("jkn", 0.241564795755), ("fay", 0.258232547111)])
def test_a_stored_replicate_design(kind, se):
    path = REFERENCE / f"replicates_{kind}.rds"
    row = analyse(path, covariates=["x1", "x2", "v"], **PLAIN).table.iloc[0]
    assert (row.estimate, row.se) == pytest.approx((1.02711320427, se), rel=1e-6)
    assert row.ci_high - row.estimate == pytest.approx(stats.t.ppf(0.975, 7) * se, rel=1e-6)


def test_frequencies_give_the_repeated_tables_result():
    data = DATA.assign(n=DATA.index % 4, y=DATA.y > 7)
    found = analyse(data, frequency_weights="n", family="binomial")
    whole = analyse(data.loc[data.index.repeat(data.n)].reset_index(drop=True), family="binomial")
    assert_same_numbers(found, whole)
    assert found.arms == whole.arms and codes(found) <= {"aggregated_outcome"}


def test_a_targets_means_in_a_command(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "trial.csv", index=False)
    keys = "treatment=z", "outcome=y", "target.age=61", "target.income=3.5"
    assert command("analyze", f"data={path}", f"output={tmp_path}/out", *keys) == 0
    result = analyse(DATA, covariates=None, target={"age": 61, "income": 3.5})
    assert f"{result.table.estimate[0]:.3f}"[:-1] in capsys.readouterr().out
    treated = DATA.z * result.weights["TATE"]
    assert np.average(DATA.age, weights=treated) == pytest.approx(61)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"frequency_weights": "income", "covariates": ["age"]}, "sample_weights"),
        ({"replicate_weights": ["a", "b"], "sample_weights": "w"}, "needs replicate_scale"),
        ({"replicate_weights": ["a", "b"], "replicate_scale": 1}, "as sample_weights"),
        ({"methods": "replicates"}, "needs replicate_weights"),
        ({"target": {"age": 61}}, "no mean of 'income'"),
        ({"target": {"age": 610}, "covariates": None}, "same unit"),
        ({"target": {"site": {"east": 0.2}}, "covariates": None}, "add up to 0.2"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        analyse(DATA, **settings)
