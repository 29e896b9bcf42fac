"""Settings and tables that one choice cannot use, beside the nearest ones that it can."""

import numpy as np
import pandas as pd
import pytest

from tests.support import FOLLOWED, PATIENTS, analyse, codes, followed, patients, quietly, survive
from wate_dist import Estimand, InputError, weigh
from wate_dist.analysis.designs.base import Clusters
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.weights import logistic

ROW = np.arange(240)
DATA = followed(240).assign(h=ROW % 2, e=0.5, arm=ROW % 3, one=1)
TARGET = patients(90, 1)
QUICK = {"covariates": ["age", "income"], "methods": "sand"}


def spec_of(**settings):
    return Plan.parse(PATIENTS | settings, "estimate").spec


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"arm_labels": {0: "A", 1: "A"}}, "the same label"),
        ({"contrasts": "pairs"}, "is for several arms"),
        ({"imputation_column": "m", "missing": "impute"}, "impute them again"),
        ({"covariates": None, "propensity": "age"}, "formula as outcome_model"),
        ({"categorical": "age", "numeric": "age"}, "both categorical and numeric"),
        ({"by": "y"}, "both outcome and by"),
        ({"strata": "z"}, "both treatment and strata"),
        ({"id": "y"}, "both outcome and id"),
        ({"derive": {"d": "2 * y"}, "propensity": "d"}, "outcome 'y' is among the covariates"),
        ({"medians": "h"}, "covariate in medians"),
        ({"missing": "impute", "imputations": 1}, "imputations"),
        ({"learner": "glm", "weighting": "ebal"}, "each say how to get the weights"),
        ({"randomization": "simple", "weighting": "ebal"}, "each say how to get the weights"),
        ({"randomization": "simple", "estimands": "ATT"}, "every estimand is the ATE"),
        ({"propensity_scores": "e", "propensity": "age"}, "not both"),
        ({"target": TARGET, "source": "site"}, "the target has no source"),
        ({"target": TARGET, "source": "h", "propensity": "h"}, "the target has no source"),
        ({"target": TARGET, "source": "h", "target_population": "all"}, "population of its own"),
        ({"target": TARGET, "source": "h", "weighting": "ebal"}, "no score in which"),
        ({"target": TARGET, "weighting": "ebal", "estimands": "ATE"}, "estimand is the TATE"),
        ({"target": TARGET, "methods": "wb_exp1"}, "for a single table"),
        ({"strata": "h", "methods": "wb_exp1"}, "does not allow for strata"),
        ({"learner": "glm", "folds": "h", "repeats": 2}, "new folds each time"),
    ],
)
def test_settings_that_are_refused_before_any_data(settings, words):
    with pytest.raises(InputError, match=words):
        spec_of(**settings)


def test_their_neighbours_are_accepted():
    assert spec_of(medians="h", balance_covariates="h").medians == ("h",)
    assert spec_of(missing="impute", imputations=2).imputations == 2
    assert spec_of(strata=["h", "arm"], id="key").strata == ["h", "arm"]
    assert not spec_of(methods=["sand", "boot1"], resamples=77, spread="sd").unused
    assert [each.subject for each in spec_of(resamples=77, spread="sd").unused] == [
        "resamples",
        "spread",
    ]
    late = FOLLOWED | {"entry": "age"}
    assert "age" in Plan.parse(late, "estimate_survival").spec.predictors


def test_what_all_methods_and_the_usual_estimands_mean_depends_on_the_arms():
    spec = spec_of(methods="all", reference=0)
    two, three = spec.for_arms(2, 0), spec.for_arms(3, None)
    assert "wb_exp1" in set(two.procedure.methods) - set(three.procedure.methods)
    assert "ATT" in set(two.estimands) - set(three.estimands)
    assert "ATT" in spec.for_arms(3, 1).estimands
    for estimand, words in (("ATC", "two arms"), ("OWATT", "two arms"), ("ATT", "needs the arm")):
        with pytest.raises(InputError, match=words):
            spec_of(estimands=estimand, reference=0, estimator="hajek").for_arms(3, None)


def test_each_column_is_listed_under_its_first_role():
    data = DATA.assign(length=pd.to_timedelta(DATA.days, unit="D"), age=DATA.age.mask(ROW < 3))
    result = quietly(
        weigh,
        data,
        "z",
        ["age", "logged", "h"],
        derive={"logged": "log(income)"},
        strata="h",
        balance_covariates=["length", "age"],
        auxiliary="days",
        subset="arm < 2",
        missing="impute",
        imputations=2,
    )
    table = result.data_summary.set_index("column")
    assert table.role.to_dict() == {
        "z": "treatment",
        "h": "strata",
        "age": "covariate",
        "logged": "covariate",
        "length": "balance only",
        "days": "auxiliary",
        "arm": "subset",
        "income": "source of a derived column",
    }
    assert list(table.type[["length", "days"]]) == ["duration in days", "number"]
    assert list(table.loc["age"][["missing", "values"]]) == [3, "20 to 89"]


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        (DATA, {"target": TARGET, "source": "one"}, "has one value only"),
        (DATA, {"target": TARGET, "source": "d", "derive": {"d": "z + 2"}}, "Complete separation"),
        (DATA, {"target": TARGET.assign(age="old")}, "holds numbers in the study, but categories"),
        (DATA, {"propensity_scores": "e", "treatment": "arm", "reference": 0}, "of two arms"),
        (DATA, {"learner": "glm", "propensity": "1"}, "A learner needs covariates"),
        (DATA, {"weighting": "cbps", "treatment": "arm", "reference": 0}, "for the ATT only"),
        (DATA.assign(age=DATA.z), {"weighting": "cbps", "estimands": "ATO"}, "for the ATO"),
        (DATA.assign(e=np.where(ROW, 0.5, 0)), {"propensity_scores": "e"}, "strictly between"),
        (DATA.assign(e=np.where(ROW, 0.5, 1)), {"propensity_scores": "e"}, "strictly between"),
        (DATA.assign(ward=ROW * DATA.z), {"cluster": "ward"}, "control rows are in a single"),
        (DATA.assign(m=np.where(ROW, ROW % 2, np.nan)), {"imputation_column": "m"}, "in 1 of"),
        (DATA.assign(m=1 + (ROW < 100)), {"imputation_column": "m"}, "different numbers of rows"),
        (DATA.assign(h=ROW == 0), {"strata": "h"}, "two sampling units in each stratum"),
        (DATA.assign(z=DATA.h), {"by": "h"}, "Complete separation"),
        (DATA, {"subset": "age"}, "must be a condition"),
        (DATA.assign(w=np.where(ROW, 1, -0.5)), {"sample_weights": "w"}, "zero or more"),
    ],
)
def test_tables_that_are_refused(data, settings, words):
    with pytest.raises(InputError, match=words):
        analyse(data, **QUICK | settings)


@pytest.mark.parametrize("arm", [0, 1])
@pytest.mark.filterwarnings("ignore:invalid value encountered in divide")
def test_an_estimand_must_give_weight_to_both_arms(arm):
    data = DATA.assign(e=np.where((DATA.z == arm) & (ROW < 50), 0.7, 0.4))
    estimands = ["ATE", Estimand("high", lambda e: 1.0 * (e > 0.5))]
    with pytest.raises(InputError, match=r"^high gives no weight"):
        analyse(data, propensity_scores="e", estimands=estimands, **QUICK)


def test_a_stratum_with_one_unit_may_be_left_out_and_one_with_two_analysed():
    data = DATA.assign(h=np.where(ROW < 3, ROW // 2 + 5, DATA.h))
    result = analyse(data, strata="h", subset="h != 6", **QUICK)
    expected = analyse(data.drop(index=2), strata="h", **QUICK)
    np.testing.assert_allclose(result.table.ci_low, expected.table.ci_low)


def test_the_score_models_coefficients_are_counted_over_all_arms(monkeypatch):
    monkeypatch.setattr(logistic, "MAX_COEFFICIENTS", 4)
    assert len(quietly(weigh, DATA, "arm", ["age"], reference=0).coefficients) == 4
    with pytest.raises(InputError, match="would have 6 coefficients"):
        quietly(weigh, DATA, "arm", ["age", "income"], reference=0)


def test_a_source_that_ends_before_the_horizon():
    data = DATA.assign(days=DATA.days.where(DATA.h == 0, DATA.days.clip(upper=10)))
    data["died"] *= data.days == DATA.days
    settings = {"target": TARGET, "source": "h", "horizons": [5, 20], **QUICK}
    result = survive(data, **settings)
    assert "no_follow_up" in codes(result)
    assert any("source '1' was not followed" in text for text in result.warnings)
    with pytest.raises(InputError, match="source '1' was not followed"):
        survive(data, censoring_model="age", **settings)
    assert len(survive(data, censoring_model="age", **settings | {"horizons": 5}).sources)


@pytest.mark.parametrize(("apart", "named"), [([1], "'1'"), ([1, 2], "'1' or '2'"), ([0], "'0'")])
def test_separation_among_several_arms_names_those_that_are_cut_off(apart, named):
    data = DATA.assign(arm=ROW % 4, age=DATA.age + 200 * np.isin(ROW % 4, apart))
    with pytest.raises(InputError, match=f"in the arm {named} is predicted exactly by 'age', so"):
        quietly(weigh, data, "arm", ["age", "income"], reference=0)


def test_scores_need_a_treated_arm_that_is_not_the_reference():
    low = Estimand("low", lambda e: 1 - e)
    for settings in ({"propensity_scores": "e"}, {"estimands": low, "learner": "glm"}):
        with pytest.raises(InputError, match="treated is also the reference"):
            analyse(DATA, treated=0, reference=0, **QUICK, **settings)


def test_a_constant_outcome_in_two_arms_leaves_no_joint_test():
    data = DATA.assign(y=DATA.y.where(DATA.arm == 0, DATA.arm))
    result = analyse(
        data, treatment="arm", reference=0, estimands="ATE", **QUICK, estimator="hajek"
    )
    assert "no_joint_test" in codes(result)


def test_a_patient_in_two_clusters_and_blank_ids_are_counted():
    data = DATA.assign(key=ROW % 237, ward=ROW // 6)
    with pytest.raises(InputError, match="rows of 3 patients"):
        analyse(data, id="key", cluster="ward", **QUICK)
    with pytest.raises(InputError, match="blank in 2 rows"):
        analyse(data.assign(key=data.key.mask(ROW < 2)), id="key", **QUICK)


def test_cbps_among_several_arms_gives_the_att():
    settings = {"weighting": "cbps", "reference": 0, "treated": 1, "estimands": "ATT"}
    assert abs(quietly(weigh, DATA, "arm", ["age"], **settings).balance.ATT["age"]) < 1e-6


def test_a_design_refuses_what_it_names_and_checks_itself_within_a_trial(monkeypatch):
    def check(self, spec):
        raise InputError("checked")

    monkeypatch.setattr(Clusters, "refuses", {"trim": "it would split them"})
    with pytest.raises(InputError, match="trim cannot be used with clusters: it would split"):
        spec_of(cluster="h", trim=0.1)
    monkeypatch.setattr(Clusters, "check", check)
    with pytest.raises(InputError, match="checked"):
        spec_of(cluster="h", randomization="simple", target=TARGET)
