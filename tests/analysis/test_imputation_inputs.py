"""Which columns the imputation models take, and in which form."""

import numpy as np
import pytest

from tests.support import PATIENTS, analyse, loaded, patients
from wate_dist.analysis.data.inputs import Inputs
from wate_dist.analysis.repeat import imputation
from wate_dist.analysis.repeat.data_sets import DataSets
from wate_dist.analysis.repeat.subgroups import levels_of
from wate_dist.tables.columns import Factor, Numbers

ROW = np.arange(120)
DATA = patients(120).assign(k=ROW % 3, h=ROW // 60, w=1 + ROW % 2, one=1, e=0.3 + ROW / 400)
DATA = DATA.assign(age=DATA.age.mask(ROW < 4), k=DATA.k.mask((ROW > 1) & (ROW < 8)))
BASE = PATIENTS | {"covariates": ["income"], "missing": "impute", "imputations": 2}


def data_sets(data=DATA, **settings):
    return DataSets.of(*loaded(data, **BASE | settings), [])


@pytest.mark.parametrize(
    ("settings", "forms", "needed"),
    [
        ({"propensity": "age"}, {"age": "line"}, {"age": 4}),
        ({"propensity": "log(age)"}, {"age": "curve"}, {"age": 4}),
        ({"propensity": "C(k)"}, {"k": "categories"}, {"k": 6}),
        ({"propensity": "I(age * k)"}, {"age": "curve", "k": "curve"}, {"age": 4, "k": 6}),
        ({"propensity": "I(h * w)"}, {"h": "curve", "w": "curve"}, {}),
        ({"propensity": "I(ifelse(is.na(age), 0, age * w))"}, {}, {}),
        ({"derive": {"d": "log(age)"}, "propensity": "d"}, {"age": "curve"}, {"age": 4}),
        ({"derive": {"d": "k"}, "propensity": "C(d)"}, {"k": "categories"}, {"k": 6}),
        (
            {"derive": {"d": "k"}, "propensity": "d", "categorical": "d"},
            {"k": "categories"},
            {"k": 6},
        ),
        (
            {"derive": {"d": "k + age"}, "propensity": "C(d)"},
            {"k": "curve", "age": "curve"},
            {"k": 6, "age": 4},
        ),
    ],
    ids=lambda own: str(own.get("derive", own.get("propensity", ""))),
)
def test_a_terms_gaps_are_traced_to_its_columns(settings, forms, needed):
    own = data_sets(**settings)
    inputs = Inputs.of_models(own.first, own.spec)
    assert inputs.forms == {"income": {"line"}} | {k: {form} for k, form in forms.items()}
    assert {name: rows.sum() for name, rows in inputs.needed.items()} == needed
    assert own.count == (2 if needed else 1)


@pytest.mark.parametrize(
    ("settings", "widths", "known"),
    [
        ({}, [1, 1], 0),
        ({"propensity": "log(age)"}, [2, 1], 0),
        ({"learner": "glm"}, [2, 1], 0),
        ({"propensity": "log(w)"}, [1, 1, 1], 0),
        ({"propensity": "log(k + 1)"}, [1, 1, 2], 0),
        ({"propensity": "C(k)"}, [1, 1, 2], 0),
        ({"auxiliary": "site"}, [1, 1, 2], 0),
        ({"strata": "site"}, [1, 1, 2], 0),
        ({"strata": "site", "randomization": "simple"}, [1, 1, 2], 0),
        ({"strata": "site", "target": patients(30, 1), "source": "h"}, [1, 1, 1, 2], 0),
        ({"propensity_scores": "e"}, [1, 1, 1], 0),
        ({"sample_weights": "w"}, [1, 1], 1),
        ({"sample_weights": "one"}, [1, 1], 0),
    ],
    ids=lambda own: " ".join(own) if isinstance(own, dict) else "",
)
def test_the_predictors_of_a_missing_value(settings, widths, known, monkeypatch):
    """`widths` go by the columns' names. `known` is what the weights add to the outcome."""
    seen = []

    def recorded(variables, rng, modifier):
        seen.append([len(each.columns) for each in variables])
        return [
            np.where(each.missing, each.missing.argmin(), ROW[: len(each.missing)])
            for each in variables
        ]

    monkeypatch.setattr(imputation, "impute", recorded)
    for own in ({}, settings):
        table = data_sets(covariates=["age", "income"], **own).completed(0)
    assert (seen[-1][:-1], seen[-1][-1] - seen[0][-1]) == (widths, known)
    assert table.imputed["age"].sum() == 4


def test_a_derived_column_counts_as_filled_only_where_it_was_blank():
    own = data_sets(derive={"d": "age + k", "other": "2 * w"}, covariates=["d", "other"])
    table = own.completed(0)
    assert {name: rows.sum() for name, rows in table.filled.items()} == {"age": 4, "k": 6, "d": 8}
    columns = {name: table.columns[name].values for name in ("age", "k", "d")}
    np.testing.assert_array_equal(columns["d"], columns["age"] + columns["k"])
    assert not np.array_equal(columns["d"], own.completed(1).columns["d"].values)


def test_a_column_that_echoes_another_does_not_predict_it(monkeypatch):
    seen, real = [], imputation.impute
    monkeypatch.setattr(imputation, "impute", lambda *given: seen.append(given[0]) or real(*given))
    derive = {"echo": "ifelse(is.na(age), 0, age)", "flag": "is.na(age)"}
    data_sets(derive=derive, covariates=["age", "echo", "flag"]).completed(0)
    assert seen[0][0].ignores == (1,)


def test_fifty_subgroups_are_allowed():
    assert len(levels_of(data_sets(DATA.assign(g=ROW % 50), by="g"))) == 50


@pytest.mark.parametrize(("levels", "interacts"), [(3, True), (400, False)])
def test_all_but_very_fine_categories_interact_with_the_modifier(levels, interacts):
    factor = Factor(np.arange(400) % levels, [f"v{i}" for i in range(levels)])
    assert imputation._variable("k", factor, set(), "treated").interacts == interacts
    assert imputation._variable("x", Numbers(np.arange(9.0)), set(), "treated").interacts


def test_the_text_names_what_the_imputations_used_and_what_they_could_not():
    data = patients(600).assign(w=1 + np.arange(600) % 2, code=np.arange(600) // 2)
    data.loc[:3, "age"], data.loc[9, "y"] = np.nan, np.nan
    settings = {"covariates": ["age"], "auxiliary": ["income", "code"], "sample_weights": "w"}
    text = analyse(data, categorical=["code"], **BASE | settings).methods_text()
    assert "1 with a missing value in a variable that was not imputed" in text
    assert "used the other covariates, income, the sampling weights" in text
    assert "They left out code, which" in text


def test_a_table_that_needed_no_imputation_does_not_claim_to_be_complete():
    assert "No value that" not in analyse(DATA, **BASE).methods_text()
