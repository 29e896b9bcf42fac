"""Effects in a target population, against the authors' code and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tests.stats.derivatives import numerical_influences
from tests.stats.test_balancing import figures
from tests.support import (
    analyse,
    assert_same_numbers,
    codes,
    command,
    followed,
    patients,
    real_file,
    survive,
    warning,
)
from wate_dist import InputError, weigh

STUDY = followed(240).assign(w=1.0, trial=lambda d: np.where(d.index < 100, "A", "B"))
TARGET = patients(160, 5).query("age > 35")[["age", "income", "site"]].assign(w=1.0)


@pytest.mark.parametrize("row", figures("transport"))
def test_the_figures_of_the_authors(row):
    data = pd.read_csv(real_file("nsw_psid.csv"))
    result = analyse(
        data[data.S == 1],
        treatment="A",
        outcome="Y",
        covariates=["age", "educ", "re75"],
        target=data[data.S == 0],
        target_population=row.target,
        weighting=row.weights,
        estimator=row.estimator,
        methods="sand",
    )
    found = result.table if row.quantity == "difference" else result.means
    found = found.iloc[int(row.quantity == "mean1")]
    assert (found.estimate, found.se) == pytest.approx((row.estimate, row.se), rel=1e-6)
    assert found.estimand == "TATE"


def test_the_weights_and_the_balance_from_their_definitions():
    design = weigh(STUDY, "z", ["age", "income"], target=TARGET, participation="age")
    ages = sm.add_constant(np.append(STUDY.age, TARGET.age))
    p = sm.Logit(1 * (np.arange(len(ages)) < 240), ages).fit(disp=0).predict()[:240]
    e = sm.Logit(STUDY.z, sm.add_constant(STUDY[["age", "income"]])).fit(disp=0).predict()
    w = (1 - p) / p / np.where(STUDY.z, e, 1 - e)
    np.testing.assert_allclose(design.weights.TATE, w, rtol=1e-6)
    gaps = [np.average(STUDY.age, weights=w * (STUDY.z == z)) - TARGET.age.mean() for z in (0, 1)]
    sd = np.sqrt(np.mean([*STUDY.groupby("z").age.var(), TARGET.age.var()]))
    assert design.balance.TATE["age"] == pytest.approx(max(gaps, key=abs) / sd)
    table = design.table_one().set_index("Characteristic")
    column = table[f"Before weighting: Target population (n = {len(TARGET)})"]
    assert column["age, mean (SD)"] == f"{TARGET.age.mean():.1f} ({TARGET.age.std():.1f})"
    assert table.iloc[0, -1] == f"{design.balance.TATE['age']:.2f}"


def influences(run, read, **settings):
    """Of twelve wards, and of the target's first twelve rows."""
    target, study = TARGET.iloc[:12], STUDY.assign(ward=STUDY.index % 12)
    settings |= {"sample_weights": "w", "target_weights": "w", "cluster": "ward", "methods": "sand"}

    def result(case):
        own, other = np.split(case, [len(study)])
        return run(study.assign(w=own), target=target.assign(w=other), **settings)

    units = np.append(study.ward, 12 + np.arange(12))
    return result(np.ones(len(units))), numerical_influences(lambda c: read(result(c)), units)


@pytest.mark.parametrize(
    ("run", "settings"),
    [
        (analyse, {}),
        (analyse, {"randomization": "simple"}),
        (analyse, {"treatment": "site", "reference": "east", "covariates": ["age", "income"]}),
        (analyse, {"weighting": "ebal", "outcome_model": "age + I(income^2)"}),
        (analyse, {"outcome": "died", "person_time": "days"}),
        (survive, {"outcome_model": "age"}),
    ],
)
@pytest.mark.slow
def test_the_sandwich_is_the_derivative_in_each_units_weight(run, settings):
    settings |= {"target_population": "all"}  # under which weights are used as they are given
    result, changes = influences(run, lambda r: r.table.estimate.to_numpy(), **settings)
    np.testing.assert_allclose(result.table.se, np.linalg.norm(changes, axis=0), rtol=1e-5)


@pytest.mark.slow
def test_sources():
    result = analyse(STUDY, target=TARGET, source="trial", methods="sand")
    alone = [analyse(own, target=TARGET, methods="sand").table for _, own in STUDY.groupby("trial")]
    columns = ["estimate", "se", "ci_low", "p_value"]
    np.testing.assert_allclose(result.sources[columns], pd.concat(alone)[columns], rtol=1e-6)
    (test,) = result.tests.query("test == 'sources'").itertuples()
    # They share the target, so they differ less than independent estimates would.
    independent = np.diff(result.sources.estimate)[0] ** 2 / (result.sources.se**2).sum()
    assert test.df == 1 and independent < test.statistic < 1.3 * independent
    texts = [text.get_text() for text in result.plot_forest().texts]
    assert {"A", "B", "All sources"} <= set(texts)
    assert "difference between the 2 sources" in result.to_html() and "From each" in repr(result)


def test_sources_with_different_shares_treated_and_different_baselines():
    """With no effect and no noise, only confounding by the source could give one."""
    z = np.where(STUDY.trial == "A", STUDY.index % 5 > 0, STUDY.index % 5 == 0)
    study = STUDY.assign(z=z, y=10.0 * (STUDY.trial == "A"))
    settings = {"randomization": "simple", "participation": "1", "estimator": "hajek"}
    assert abs(analyse(study, target=TARGET, source="trial", **settings).table.estimate[0]) < 1e-6


@pytest.mark.slow
def test_everything_at_once(tmp_path):
    study = STUDY.assign(age=STUDY.age.mask(STUDY.index % 9 == 0), y=STUDY.y.mask(STUDY.index < 9))
    result = analyse(
        study,
        target=TARGET,
        source="trial",
        derive={"rich": "scale(income) > 0"},
        by="rich",
        censoring_model="1",
        missing="impute",
        imputations=2,
        methods=["jack", "boot1"],
        resamples=20,
    )
    assert (result.table.status == "ok").all() and len(result.sources) == 4
    rich = (TARGET.income > STUDY.income.mean()).sum()
    assert f"is {rich} rows of another table" in repr(result.subgroups["1"])
    result.save(tmp_path)


def test_a_file_is_read_as_the_study_is(tmp_path):
    clean = analyse(STUDY, target=TARGET, propensity="ns(age, df=3) + site", subset="age < 80")
    messy = (
        TARGET.query("age < 80").assign(site=lambda d: d.site.str.upper() + " ").iloc[::-1, ::-1]
    )
    messy.to_csv(tmp_path / "target.csv", sep=";", decimal=",", index=False)
    settings = {"propensity": "ns(age, df=3) + site", "target": tmp_path / "target.csv"}
    assert_same_numbers(analyse(STUDY.query("age < 80"), **settings), clean)
    STUDY.to_csv(tmp_path / "study.csv")
    line = ["treatment=z", "outcome=y", "covariates=[age,site]", f"data={tmp_path}/study.csv"]
    assert command("analyze", *line, f"target={settings['target']}", f"output={tmp_path}/out") == 0


@pytest.mark.parametrize(
    ("target", "settings", "words"),
    [
        (TARGET.replace({"east": "abroad"}), {}, "In 'site', the target has 'abroad'"),
        (TARGET.assign(age=np.where(TARGET.age > 60, "old", "young")), {}, "'age' holds numbers"),
        (TARGET.assign(age=TARGET.age * 12), {}, "'age'"),
        (TARGET.drop(columns="income"), {}, "In the target: Unknown column 'income'"),
        (TARGET.assign(age=TARGET.age.mask(TARGET.age > 80)), {}, "In the target: .* missing"),
        (TARGET, {"estimands": "ATO"}, "the TATE"),
        (TARGET, {"weighting": "cbps"}, "logistic, ebal"),
        (TARGET, {"learner": "glm", "target_known": True}, "a sample of the target"),
        (TARGET, {"source": "site"}, "among the covariates"),
        (None, {"source": "trial"}, "source needs target"),
    ],
)
def test_refusals(target, settings, words):
    with pytest.raises(InputError, match=words):
        analyse(STUDY, target=target, **settings)


def test_other_units_and_criteria_that_the_target_lacks():
    assert analyse(STUDY, target=TARGET, estimands="TATE").warnings == ()
    assert warning(analyse(STUDY, target=TARGET.eval("income = income * 2.54")), "same units")
    coded, shifted = (
        STUDY.assign(income=STUDY.index % 3),
        TARGET.assign(income=TARGET.index % 3 + 1),
    )
    assert warning(analyse(coded, target=shifted), "same units and codes")
    assert warning(analyse(STUDY, target=TARGET, subset="trial == 'B'"), "subset was not applied")


def test_the_targets_weights_count_as_its_repeated_rows_do():
    target = TARGET.assign(w=1 + 2 * (TARGET.age > 60))
    settings = {"weighting": "ebal", "covariates": ["age", "income"]}
    weighted = analyse(STUDY, target=target, target_weights="w", **settings)
    repeated = analyse(STUDY, target=target.loc[target.index.repeat(target.w)], **settings)
    assert weighted.table.estimate[0] == pytest.approx(repeated.table.estimate[0])
    assert weighted.balance.TATE.abs().max() < 1e-7


@pytest.mark.parametrize("estimator", ["hajek", "augmented"])
@pytest.mark.parametrize("weighting", ["logistic", "ebal"])
def test_a_target_of_one_row_warns_unless_its_means_are_all_that_is_used(weighting, estimator):
    means = TARGET[["age", "income"]].mean().to_frame().T
    result = analyse(
        STUDY, covariates=list(means), target=means, weighting=weighting, estimator=estimator
    )
    assert ("target_of_summaries" in codes(result)) == ((weighting, estimator) != ("ebal", "hajek"))


def test_clusters_that_span_both_tables_are_resampled_as_one_set():
    """If the target's own ward were drawn apart, every resample would hold it once."""
    study = patients(800).eval("y = y + z * age").assign(ward=np.arange(800) % 40)
    shared = patients(400, 1).assign(ward=np.arange(400) % 40)
    own = patients(400, 2).query("age > 70").assign(ward=40)
    result = analyse(
        study,
        target=pd.concat([shared, own], ignore_index=True),
        cluster="ward",
        methods=["sand", "boot1"],
        resamples=100,
    )
    sand, boot1 = result.table.se
    assert boot1 == pytest.approx(sand, rel=0.3)
