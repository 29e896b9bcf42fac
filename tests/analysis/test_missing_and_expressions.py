"""Missing values where they meet `derive`, formulas and flags."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.support import analyse, assert_same_numbers, followed, survive, warning
from wate_dist import InputError
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.repeat.data_sets import DataSets
from wate_dist.stats.sample import make_sample
from wate_dist.tables.loading import load

RNG = np.random.default_rng(0)
DATA = followed(600).assign(bmi=RNG.normal(27, 4, 600).round(1), smoker=RNG.integers(2, size=600))
DATA["packs"] = np.where(DATA.smoker, RNG.integers(1, 40, 600), np.nan)
ROW = DATA.index
SOME = ROW % 5 == 0
IMPUTE = {"missing": "impute", "imputations": 3}


def completed(data, **settings):
    """The columns of the first imputed data set."""
    plan = Plan.parse({"treatment": "z", "outcome": "y"} | IMPUTE | settings, "estimate")
    return DataSets.of(load(data, plan.spec.request({}), []), plan, []).completed(0).columns


def missing_in_table_one(result):
    return {v.name: sum(v.missing.values()) for v in result.later_baseline.get().variables}


@pytest.mark.parametrize(
    ("stored", "expression", "prepared"),
    [
        (DATA.bmi.mask(SOME, 999), "ifelse(c == 999, NA, c)", DATA.bmi.mask(SOME)),
        (DATA.bmi.mask(ROW == 7, 0), "log(c)", np.log(DATA.bmi.mask(ROW == 7))),
        (DATA.site.mask(SOME, "?"), "ifelse(c == '?', NA, c)", DATA.site.mask(SOME)),
        (
            DATA.bmi.mask(SOME, 999).mask(ROW % 7 == 1),
            "ifelse(c == 999, NA, c)",
            DATA.bmi.mask(SOME | (ROW % 7 == 1)),
        ),
        (DATA.packs, "ifelse(is.na(c), 0, c)", DATA.packs.fillna(0)),
        (DATA.packs, "pmax(c, 0, na.rm=TRUE)", DATA.packs.fillna(0)),
    ],
)
@pytest.mark.parametrize("beside_stored", [False, True])
@pytest.mark.parametrize("run", [analyse, survive])
@pytest.mark.slow
def test_a_derived_column_is_imputed_as_if_it_were_stored(
    stored, expression, prepared, beside_stored, run
):
    data = DATA.assign(income=DATA.income.mask(ROW % 6 == 2)) if beside_stored else DATA
    settings = IMPUTE | {"covariates": ["age", "income", "g"], "estimands": "ATO"}
    result = run(data.assign(c=stored), derive={"g": expression}, **settings)
    expected = run(data.assign(g=prepared), **settings)
    assert_same_numbers(result, expected)
    assert result.heading() == expected.heading()
    assert missing_in_table_one(result)["g"] == prepared.isna().sum()


def test_an_infinite_value_is_named():
    data = DATA.assign(bmi=DATA.bmi.mask(ROW < 3, 0))
    result = analyse(data, covariates=["g"], derive={"g": "log(bmi)"}, **IMPUTE)
    assert "log1p" in warning(result, "infinite in 3 rows")


def test_a_formula_keeps_its_own_handling_beside_an_imputed_column():
    data = DATA.assign(bmi=DATA.bmi.mask(SOME), p=DATA.packs.fillna(0))

    def run(term):
        models = dict.fromkeys(["propensity", "outcome_model"], f"age + bmi + {term}")
        return analyse(data, covariates=None, **models, **IMPUTE)

    result = run("ifelse(is.na(packs), 0, packs)")
    assert_same_numbers(result, run("p"))
    assert result.imputation.imputed == {"bmi": 120}


def test_an_indicator_of_missingness_survives_imputation():
    data = DATA.assign(bmi=DATA.bmi.mask(SOME), unknown=1.0 * SOME)
    expected = analyse(data, covariates=["bmi", "unknown"], **IMPUTE)
    derived = analyse(data, covariates=["bmi", "u"], derive={"u": "is.na(bmi)"}, **IMPUTE)
    models = dict.fromkeys(["propensity", "outcome_model"], "bmi + is.na(bmi)")
    assert_same_numbers(derived, expected)
    assert_same_numbers(analyse(data, covariates=None, **models, **IMPUTE), expected)
    drawn = completed(data, covariates=["bmi", "unknown"])["bmi"].values[SOME]
    assert drawn.std() == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize(
    ("expression", "code"),
    [
        ("ifelse(smoker == 0, 0, packs)", np.nan),
        ("ifelse(is.na(packs) & smoker == 0, 0, packs)", np.nan),
        ("ifelse(smoker == 0, 0, ifelse(packs == 999, NA, packs))", 999),
    ],
)
def test_only_smokers_packs_are_imputed(expression, code):
    unknown = SOME & (DATA.smoker == 1)
    data = DATA.assign(packs=DATA.packs.mask(unknown, code))
    settings = {"covariates": ["age", "g"], "derive": {"g": expression}}
    g = completed(data, **settings)["g"].values
    np.testing.assert_array_equal(g[~unknown], DATA.packs.fillna(0)[~unknown])
    assert (g[unknown] > 0).all() and g.max() < 40
    result = analyse(data, **settings, **IMPUTE)
    assert sum(result.imputation.imputed.values()) == unknown.sum()
    assert missing_in_table_one(result)["g"] == unknown.sum()


def test_a_blank_stays_zero_in_a_sum_whose_other_part_is_imputed():
    data = DATA.assign(bmi=DATA.bmi.mask(SOME))
    derive = {"g": "ifelse(is.na(packs), 0, packs) + bmi"}
    columns = completed(data, covariates=["g", "packs"], derive=derive)
    np.testing.assert_allclose(columns["g"].values - columns["bmi"].values, DATA.packs.fillna(0))


def test_what_imputed_values_leave_undefined_is_imputed_too():
    data = DATA.assign(top=(DATA.bmi + RNG.exponential(0.01, 600)).mask(SOME))
    g = completed(data, covariates=["g"], derive={"g": "log(top - bmi)"})["g"].values
    assert np.isfinite(g).all()
    np.testing.assert_allclose(g[~SOME], np.log(data.top - data.bmi)[~SOME])


def test_scaling_keeps_to_all_rows_once_values_are_imputed():
    data = DATA.assign(age=DATA.age.mask(ROW % 9 == 0))
    derive = {"s": "scale(age)", "old": "scale(age) > 1"}
    columns = completed(
        data, covariates=["s", "old"], derive=derive, subset="is.na(age) | age > 50"
    )
    expected = (columns["age"].values - data.age.mean()) / data.age.std()
    np.testing.assert_allclose(columns["s"].values, expected)
    np.testing.assert_array_equal(columns["old"].values, expected > 1)


def test_codes_that_become_categories_are_imputed_as_categories():
    data = DATA.assign(ward=pd.Series(DATA.age % 5).mask(SOME))
    expected = analyse(data, covariates=["age", "ward"], categorical=["ward"], **IMPUTE)
    derived = analyse(data, covariates=["age", "w"], derive={"w": "factor(ward)"}, **IMPUTE)
    assert_same_numbers(derived, expected)


@pytest.mark.parametrize("missing", ["error", "drop", "impute"])
@pytest.mark.parametrize("mark", ["Y", 1])
@pytest.mark.parametrize(
    "settings",
    [
        {"covariates": ["age", "my flag"]},
        {"covariates": ["age", "f"], "derive": {"f": "`my flag` == {mark!r}"}},
        {"propensity": "age + I(`my flag` != {mark!r})"},
        {"event": "my flag"},
        {"event": "e", "derive": {"e": "`my flag` == {mark!r}"}},
        {"treatment": "my flag"},
        {"by": "my flag"},
        {"subset": "`my flag` != {mark!r} | age > 40"},
    ],
    ids=str,
)
def test_a_flag_of_one_value_and_blanks_is_refused(settings, mark, missing):
    def marked(value):
        if isinstance(value, dict):
            return {key: marked(item) for key, item in value.items()}
        return value.format(mark=mark) if isinstance(value, str) else value

    data = DATA.assign(**{"my flag": pd.Series(mark, ROW).where(DATA.died == 1)})
    with pytest.raises(InputError, match=r"just one value.*use !is\.na\(`my flag`\)"):
        survive(data, **marked(settings), missing=missing)


def test_a_flag_that_is_handled_or_only_selects_is_accepted():
    data = DATA.assign(FL=pd.Series("Y", ROW).where(DATA.smoker == 1))
    derived = analyse(data, covariates=["age", "f"], derive={"f": "!is.na(FL)"}, **IMPUTE)
    assert_same_numbers(derived, analyse(DATA, covariates=["age", "smoker"]))
    chosen = analyse(data, subset="FL == 'Y' & age > 30", missing="drop")
    assert_same_numbers(chosen, analyse(DATA.query("smoker == 1 and age > 30")))
    assert warning(analyse(data, balance_covariates=["FL"]), "!is.na(FL)")


def test_kinds_of_event_beside_blanks_for_the_censored_are_refused():
    data = DATA.assign(how=DATA.how.map({"died": 1, "moved": 2}))
    with pytest.raises(InputError, match=r"ifelse\(is\.na\(how\), 0, how\)"):
        survive(data, event="how", cause=1, censored=0, missing="drop")
    mended = survive(data, event="e", cause=1, derive={"e": "ifelse(is.na(how), 0, how)"})
    assert_same_numbers(mended, survive(DATA, event="how", cause="died", censored="alive"))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", ["covariate", "outcome", "weights", "known_scores"])
def test_no_model_is_given_a_value_that_is_not_finite(place, bad):
    given = {key: np.full(4, 0.5) for key in ("covariate", "outcome", "weights", "known_scores")}
    given[place][2] = bad
    x, y = given.pop("covariate"), given.pop("outcome")
    with pytest.raises(InputError, match="has 1 missing or infinite value"):
        make_sample(np.array([0, 0, 1, 1]), [x], [y], **given)


@pytest.mark.parametrize("settings", [{}, {"learner": "glm"}, {"categorical": ["g"]}])
def test_a_covariate_that_nothing_can_impute_is_not_dropped_as_constant(settings):
    derive = {"g": "ifelse(age == age, NA, age)"}
    with pytest.raises(InputError, match=r"'g'.*(600 missing|cannot be imputed)"):
        analyse(
            DATA,
            covariates=["age", "g"],
            derive=derive,
            **IMPUTE,
            **settings,
        )


@pytest.mark.slow
def test_skewed_counts_leave_no_bias():
    def log_ratio(seed):
        rng, n = np.random.default_rng(seed), 4000
        x = rng.normal(size=n)
        z, y = rng.random(n) < expit(0.8 * x), rng.poisson(np.exp(0.3 + x))
        seen = np.where(rng.random(n) < expit(-1.7 + 1.1 * np.log1p(y)), np.nan, x)
        settings = {"family": "poisson", "scale": "ratio", "estimands": "ATO", "methods": "sand"}
        data = pd.DataFrame({"x": seen, "z": z, "y": y})
        return np.log(analyse(data, covariates=["x"], **IMPUTE, **settings).table.estimate[0])

    errors = [log_ratio(seed) for seed in range(64)]
    assert abs(np.mean(errors)) < 3 * np.std(errors, ddof=1) / np.sqrt(64) < 0.02


@pytest.mark.parametrize("in_formula", [False, True])
@pytest.mark.parametrize("echo", ["ifelse(is.na(bmi), 0, bmi)", "I(!is.na(bmi) & bmi > 28)"])
def test_a_term_that_fills_a_column_does_not_predict_it(echo, in_formula):
    data = DATA.assign(bmi=DATA.bmi.mask(SOME))
    settings = {"covariates": ["age", "bmi", "o"], "derive": {"o": echo}}
    if in_formula:
        settings = {"propensity": "age + bmi", "outcome_model": f"age + {echo}"}
    plain = completed(data, covariates=["age", "bmi"])
    np.testing.assert_array_equal(completed(data, **settings)["bmi"].values, plain["bmi"].values)


@pytest.mark.parametrize(("yes", "unknown"), [("Y", "U"), (1, 9), ("Yes", "Unknown")])
def test_a_flag_with_a_code_for_unknown(yes, unknown):
    flag = pd.Series(yes, ROW).where(DATA.smoker == 1).mask(ROW < 9, unknown)
    with pytest.raises(InputError, match="codes for unknown") as refusal:
        analyse(DATA.assign(F=flag), covariates=["age", "F"], **IMPUTE)
    advised = re.search("use (.*) in its place", str(refusal.value))[1]
    result = analyse(DATA.assign(F=flag), covariates=["age", "f"], derive={"f": advised})
    assert_same_numbers(result, analyse(DATA.assign(f=flag == yes), covariates=["age", "f"]))


def test_a_flag_that_selects_needs_no_setting_for_missing_values():
    result = analyse(DATA.assign(SAFFL=pd.Series("Y", ROW).mask(SOME)), subset="SAFFL == 'Y'")
    assert_same_numbers(result, analyse(DATA[~SOME]))
    assert result.excluded == {"outside the subset": SOME.sum()}


def test_the_advice_on_a_blank_flag_for_censoring_gives_the_event():
    data = DATA.assign(CNSR=pd.Series(1, ROW).mask(DATA.died == 1))
    with pytest.raises(InputError, match=r"derive the event as is\.na\(CNSR\)"):
        survive(data, event="CNSR")
