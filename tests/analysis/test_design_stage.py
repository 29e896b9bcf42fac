"""`weigh`, the baseline tables, and Table 1 in each of its forms."""

import docx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf

from tests.support import REFERENCE, analyse, command, patients, quietly, real_file, text_of
from wate_dist import weigh

DATA, COVARIATES = patients(), ["age", "income", "site"]


def test_cobalts_figures():
    expected = pd.read_csv(REFERENCE / "balance_lalonde.csv").set_index(["estimand", "covariate"])
    names = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
    design = quietly(weigh, real_file("lalonde.csv"), "treat", names)
    found = design.baseline.replace({"arm": {"1": "treated", "0": "control"}})
    found = found.pivot(index=["estimand", "covariate"], columns="arm")
    found.columns = found.columns.map("_".join)
    found = found.assign(
        smd=design.balance.unstack(),
        variance_ratio=design.variance_ratios.unstack(),
        ks=design.ks.unstack(),
    )
    found = found.loc[expected.index, expected.columns].where(expected.notna())
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-9)


def test_the_weights_are_those_of_estimate_and_the_coefficients_statsmodels():
    design, result = quietly(weigh, DATA.drop(columns="y"), "z", COVARIATES), analyse(DATA)
    for name in ("weights", "balance", "baseline"):
        pd.testing.assert_frame_equal(getattr(design, name), getattr(result, name))
    fit = smf.logit("z ~ age + income + site", DATA).fit(disp=0)
    np.testing.assert_allclose(design.coefficients.coefficient, fit.params.iloc[[0, 3, 4, 1, 2]])
    assert (
        design.largest_weights("ATE", 3).weight.tolist() == design.weights.ATE.nlargest(3).tolist()
    )
    arms = quietly(weigh, DATA, "site", ["age", "income"], reference="east")
    fit = smf.mnlogit("k ~ age + income", DATA.assign(k=DATA.site.factorize(sort=True)[0])).fit(
        disp=0
    )
    np.testing.assert_allclose(arms.coefficients.coefficient, fit.params.T.stack(), rtol=1e-6)
    variances = DATA.groupby("site").age.var()
    assert arms.variance_ratios.unweighted.age == pytest.approx(variances.max() / variances.min())


def test_table_one_shows_the_users_columns_and_those_outside_the_model():
    data = DATA.assign(bmi=(20 + DATA.y).mask(DATA.index < 7), grade=DATA.age // 30)
    design = quietly(
        weigh, data, "z", propensity="bs(age, df=4) + C(grade)", balance_covariates="bmi"
    )
    data.loc[:, "age"] = 0  # after the call, and before the table is first wanted
    table = (
        design.table_one("ATO", medians="bmi").set_index("Characteristic").rename(index=str.strip)
    )
    age, bmi = DATA.age[DATA.z == 1], data.bmi[data.z == 1].dropna()
    column = table[f"Before weighting: z = 1 (n = {len(age)})"]
    assert column["age, mean (SD)"] == f"{age.mean():.1f} ({age.std():.1f})"
    quartiles = np.quantile(bmi, [0.5, 0.25, 0.75], method="inverted_cdf")
    assert column["bmi, median (IQR)"] == "{:.1f} ({:.1f} to {:.1f})".format(*quartiles)
    assert column["2"] == f"{(age // 30 == 2).sum()} ({100 * (age // 30 == 2).mean():.1f})"
    assert column["Missing, No."] == str(DATA.z[:7].sum())
    assert table["After overlap weighting: SMD"]["age, mean (SD)"] == "0.00"
    assert design.balance.ATO.bmi > 0.5 and "bmi" not in design.coefficients.term.tolist()


@pytest.mark.parametrize("write", ["write_dta", "write_sav", "write_xport"])
@pytest.mark.slow
def test_the_command_uses_variable_labels_and_keeps_them_text(write, tmp_path):
    label, path = "=Age <b>& 50%_$", tmp_path / f"data.{write[6:].replace('xport', 'xpt')}"
    getattr(pyreadstat, write)(DATA, str(path), column_labels={"age": label})
    line = ["balance", f"data={path}", "treatment=z", "covariates=[age,site]", "estimands=ATO"]
    if write != "write_dta":
        assert label in weigh(path, "z", ["age"]).table_one().Characteristic[0]
        return
    assert command(*line, "variable_labels.site=Site, by region", f"output={tmp_path}/a") == 0
    out = tmp_path / "a"
    assert pd.read_csv(out / "table_one.csv").Characteristic[:2].tolist() == [
        f"'{label}, mean (SD)",
        "Site, by region, No. (%)",
    ]
    assert r"=Age \textless{}b\textgreater{}\& 50\%\_\$" in text_of(out / "tables/table_one.tex")
    assert "=Age &lt;b&gt;&amp;" in text_of(out / "report.html")
    assert docx.Document(out / "tables.docx").tables[0].cell(2, 0).text == f"{label}, mean (SD)"
    assert not (out / "weights.csv").exists()
    assert command(*line, "write_weights=true", f"output={out}") == 0
    np.testing.assert_allclose(
        pd.read_csv(out / "weights.csv").ATO, weigh(DATA, "z", ["age", "site"]).weights.ATO
    )


@pytest.mark.parametrize("form", ["ordered", "unordered", "stata"])
def test_tables_keep_the_authors_order_of_categories(form, tmp_path):
    order = ["low", "middle", "high"]
    data = patients().assign(band=lambda d: pd.qcut(d.income, 3, order))
    data["band"] = data.band if form == "ordered" else data.band.cat.as_unordered()
    if form == "stata":
        data.to_stata(data := tmp_path / "data.dta")
    names = quietly(weigh, data, "z", ["band"]).table_one().Characteristic
    assert names.str.strip().tolist()[-3:] == order
    assert list(quietly(weigh, data, "z", ["age"], by="band").subgroups) == order


def test_digits_that_a_frame_holds_as_text_are_named():
    data = patients().assign(grade=lambda d: (d.index % 4).astype(str))
    assert "spells numbers" in repr(quietly(weigh, data, "z", ["grade"]))
    assert "spells numbers" not in repr(quietly(weigh, data, "z", ["grade"], numeric=["grade"]))


def test_an_outlier_leaves_the_digits_of_a_median():
    data = DATA.assign(crp=np.exp(DATA.y / 8 - 1.5).mask(DATA.index == 0, 1e5))
    design = quietly(weigh, data, "z", ["age"], balance_covariates="crp")
    row = design.table_one("ATO", medians="crp").set_index("Characteristic").iloc[-1]
    quartiles = np.quantile(data.crp[data.z == 1], [0.5, 0.25, 0.75], method="inverted_cdf")
    assert "{:.3f} ({:.3f} to {:.3f})".format(*quartiles) in row.tolist()
