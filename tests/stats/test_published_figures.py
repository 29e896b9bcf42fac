"""The NHANES figures of the paper and of R's PSweight; and NHEFS, which needs no local file."""

import numpy as np
import pandas as pd
import pytest
from causaldata import nhefs_complete

from tests import oracle
from tests.support import REFERENCE, analyse, command, oracle_data, real_file

FISH = {
    "treatment": "fish.level",
    "treated": "high",
    "covariates": [
        *("gender", "age", "income", "income.missing"),
        *("race", "education", "smoking.ever", "smoking.now"),
    ],
    "categorical": ["race", "education"],
}
OUTCOMES = {
    "log2_mercury": np.log2,
    "log2_mercury_trim_0.05": np.log2,
    "mercury_above_1": lambda mercury: mercury > 1,
    "floor_mercury": np.floor,
}


@pytest.mark.parametrize(
    "row",
    list(pd.read_csv(REFERENCE / "psweight_nhanes.csv").itertuples(index=False)),
    ids=lambda row: "-".join(row[:5]),
)
def test_psweight(row):
    data = pd.read_csv(real_file())
    table = analyse(
        data.assign(y=OUTCOMES[row.case](data["o.LBXTHG"])),
        **FISH,
        estimator=row.estimator,
        family=row.family,
        scale=row.scale,
        estimands=row.estimand,
        methods="sand",
        trim=0.05 if "trim" in row.case else None,
    ).table
    tolerance = 1e-6 if row.case == "log2_mercury" else 1e-5
    np.testing.assert_allclose(
        table.loc[0, ["estimate", "se"]].to_numpy(float), row[5:], rtol=tolerance
    )


@pytest.mark.parametrize("file", ["nhanes_fish.csv", "nhanes.fish.rda"])
@pytest.mark.parametrize(
    ("study", "analysis"), [("nhanes", "primary"), ("nhanes_secondary", "secondary")]
)
@pytest.mark.slow
def test_the_papers_case_study(file, study, analysis, tmp_path):
    data = f"data={real_file(file)}"
    assert command("analyze", f"+study={study}", data, "resamples=2000", f"output={tmp_path}") == 0
    paper = pd.read_csv(REFERENCE / "paper_nhanes.csv").query("analysis == @analysis")
    both = paper.merge(pd.read_csv(tmp_path / "estimates.csv"), on=["estimand", "method"])
    assert len(both) == 35
    np.testing.assert_array_equal(both.estimate_y.round(2), both.estimate_x)
    np.testing.assert_array_equal(both.ess_y.round(2), both.ess_x)
    sand = both.method == "sand"
    np.testing.assert_array_equal(both.se_y[sand].round(3), both.se_x[sand])
    print(study, "largest bootstrap gap", (both.se_y / both.se_x - 1).abs().max())
    np.testing.assert_allclose(both.se_y, both.se_x, rtol=0.3)


def test_smoking_cessation_in_nhefs():
    data = nhefs_complete.load_pandas().data
    powers = ("age", "smokeintensity", "smokeyrs", "wt71")
    formula = "sex + race + C(education) + C(exercise) + C(active) + " + " + ".join(
        f"{name} + I({name}**2)" for name in powers
    )
    roles = {"treatment": "qsmk", "outcome": "wt82_71", "covariates": None, "methods": "sand"}
    table = analyse(data, propensity=formula, outcome_model=formula, **roles).table

    x = pd.get_dummies(
        data[["sex", "race", "education", "exercise", "active"]].astype(str), drop_first=True
    )
    for name in powers:
        x[name] = (data[name].astype(float) - 40) / 10
        x[f"{name}2"] = x[name] ** 2
    names = list(x.columns)
    plain = oracle_data(x.astype(float).assign(z=data.qsmk, y=data.wt82_71), names, names)
    np.testing.assert_allclose(table.estimate, oracle.effects(plain, table.estimand), rtol=1e-6)
    np.testing.assert_allclose(
        table.se, [oracle.sandwich(plain, e) for e in table.estimand], rtol=1e-6
    )

    # The textbook answer for this model is a gain of 3.4 kg.
    hajek = analyse(data, propensity=formula, estimator="hajek", estimands="ATE", **roles)
    assert hajek.table.estimate[0] == pytest.approx(3.4, abs=0.05)
