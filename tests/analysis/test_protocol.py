"""A protocol's rows, its checks, what its analyses share, and its file."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import optimize, stats

import wate_dist
from tests.support import PATIENTS, codes, command, followed, quietly, text_of
from wate_dist import InputError, combine, run_protocol
from wate_dist.analysis.repeat import imputation
from wate_dist.analysis.weights import logistic
from wate_dist.analysis.weights.learned import fitting
from wate_dist.stats.systematic_error import SystematicError

DATA = followed(500).assign(male=lambda d: d.index % 2, fell=lambda d: 1 * (d.index % 5 == 0))
SHARED = {"treatment": "z", "covariates": PATIENTS["covariates"], "estimands": "ATO"}
DEATH = {"time": "days", "event": "how", "cause": "died", "censored": "alive", "horizons": [30]}
PROTOCOL = SHARED | {
    "outcomes": {"Death": DEATH, "Score": {"outcome": "y"}},
    "negative_controls": {"Falls": {"outcome": "fell", "family": "binomial"}},
    "subgroups": ["male"],
    "sensitivity_analyses": {
        "Truncated": {"estimands": "ATE", "truncate": 0.95},
        "Nobody": {"subset": "age > 200"},
        "By site": {
            "covariates": ["age", "income"],
            "categorical": ["age"],
            "propensity": "income",
        },
    },
}


def run(data=DATA, **changes):
    return quietly(run_protocol, data, **PROTOCOL | changes)


def only(data=DATA, **settings):
    return quietly(
        run_protocol, data, **SHARED | {"outcomes": {"Score": {"outcome": "y"}}} | settings
    )


def single(data, **settings):
    function = wate_dist.estimate_survival if "time" in settings else wate_dist.estimate
    return quietly(function, data, **SHARED | settings)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10, atol=1e-13)


@pytest.fixture(scope="module")
def results():
    return run()


def test_each_row_is_its_own_call(results):
    variants = PROTOCOL["sensitivity_analyses"]
    calls = PROTOCOL["outcomes"] | PROTOCOL["negative_controls"] | {"male": DEATH | {"by": "male"}}
    calls |= {name: DEATH | variants[name] for name in ("Truncated", "By site")}
    assert list(results) == list(calls)
    for name, settings in calls.items():
        expected = single(DATA, **settings)
        rows = results.table.query("analysis == @name").reset_index(drop=True)
        pd.testing.assert_frame_equal(
            rows[list(expected.table)], expected.table, rtol=1e-10, check_dtype=False
        )
        assert codes(results[name]) == codes(expected)
        for part in ("weights", "baseline", "unadjusted", "means", "sensitivity", "flow"):
            assert_same(getattr(results[name], part), getattr(expected, part))
    assert_same(results["Truncated"].curves, single(DATA, **calls["Truncated"]).curves)
    roles = results.table.drop_duplicates("analysis").role.tolist()
    assert roles == ["outcome"] * 2 + ["negative_control", "subgroup"] + ["sensitivity"] * 3
    assert list(results.table)[:3] == ["role", "analysis", "estimand"]


def test_a_failure_keeps_its_row_and_its_message(results):
    (row,) = results.table.query("analysis == 'Nobody'").itertuples()
    assert row.status == results.statuses["Nobody"] == "not_estimable" and np.isnan(row.estimate)
    assert "No rows are left" in row.message and "analysis_failed" in codes(results)
    with pytest.raises(InputError, match="No rows are left"):
        results["Nobody"]
    with pytest.raises(KeyError, match="Did you mean 'Death'"):
        results["death"]
    assert "No estimate" in str(results)


def test_results_do_not_follow_the_users_table_and_can_be_pickled():
    data = DATA.astype({"age": float})
    results = only(data, sensitivity_analyses={"All": {"estimands": "ATE"}})
    data.loc[:, "age"] = 1.0
    expected = single(DATA, outcome="y", estimands="ATE").weights
    assert_same(pickle.loads(pickle.dumps(results))["All"].weights, expected)


def counting(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(a) or function(*a, **k))
    return calls


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"treatment": "site", "covariates": ["age"], "reference": "east"},
        {"sample_weights": "income"},
    ],
)
def test_outcomes_share_one_fit_of_the_score(monkeypatch, more):
    fits = counting(monkeypatch, logistic, "fit_scores")
    results = run(subgroups=None, sensitivity_analyses={"All": {"estimands": "ATE"}}, **more)
    assert len(fits) == 1
    assert_same(results["Death"].table, single(DATA, **DEATH, **more).table)


def test_an_outcome_with_other_patients_gets_its_own_fit():
    data = DATA.assign(y=DATA.y.mask(DATA.index < 50))
    assert_same(
        run(data, missing="drop")["Score"].table, single(data, outcome="y", missing="drop").table
    )


def test_imputations_are_shared_only_where_they_are_the_same(monkeypatch):
    data = DATA.assign(age=DATA.age.mask(DATA.index % 7 == 0))
    variants = {"All": {"estimands": "ATE"}, "Falls": {"outcome": "fell"}, "Seed": {"seed": 1}}
    made = counting(monkeypatch, imputation, "_filled")
    results = only(data, missing="impute", imputations=2, sensitivity_analyses=variants)
    assert len(made) == 3 * 2
    for name, own in variants.items():
        expected = single(data, **{"outcome": "y"} | own, missing="impute", imputations=2)
        assert_same(results[name].table, expected.table)


def test_outcomes_share_the_learned_scores(monkeypatch):
    tasks = counting(monkeypatch, fitting, "run_task")
    results = only(learner="glm", folds=2, negative_controls={"Falls": {"outcome": "fell"}})
    assert sum(task.target == 0 for _, task in tasks) == 2
    assert_same(results["Falls"].table, single(DATA, outcome="fell", learner="glm", folds=2).table)


def test_a_file_is_read_once(tmp_path, monkeypatch):
    DATA.to_csv(path := tmp_path / "cohort.csv", index=False)
    reads = counting(monkeypatch, wate_dist.tables.loading, "read_file")
    run(
        path,
        sensitivity_analyses={"Clustered": {"cluster": "male", "methods": "sand"}},
        subgroups=None,
    )
    assert len(reads) == 1


def test_shared_settings_go_to_the_outcomes_that_have_them():
    outcomes = {"Death": {"time": "days", "event": "died"}, "Falls": {"outcome": "fell"}}
    variants = {"Ever": {"outcome": "died"}, "Ratio": {"derive": {"b": "age"}, "scale": "ratio"}}
    shared = {
        "horizons": 20,
        "end": 40,
        "family": "binomial",
        "time_unit": "days",
        "derive": {"a": "age"},
    }
    results = only(outcomes=outcomes, sensitivity_analyses=variants, **shared)
    assert [own.settings["end"] for own in results.values()] == [40, None, None, 40]
    assert [own.settings["family"] for own in results.values()] == [
        None,
        "binomial",
        "binomial",
        None,
    ]
    assert results["Ratio"].settings["derive"] == {"a": "age", "b": "age"}
    assert [own.settings["outcome_label"] for own in results.values()] == [
        "Death",
        "Falls",
        None,
        "Death",
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"estimand": "ATO"}, "Unknown key 'estimand'. Did you mean 'estimands'"),
        ({"outcomes": {"A": {"outcom": "y"}}}, r"In outcomes\['A'\]: Unknown key 'outcom'"),
        (
            {"outcomes": {"A": {"outcome": "yy"}}},
            r"In outcome of outcomes\['A'\]: Unknown column 'yy'",
        ),
        ({"outcomes": {"A": "y"}}, r"In outcomes\['A'\]: The settings must be a mapping"),
        ({"outcomes": {"A": {}}}, "Name its column as outcome"),
        ({"outcomes": {}}, "A protocol needs outcomes"),
        ({"covariates": ["agee"]}, "In the shared setting covariates: Unknown column 'agee'"),
        ({"variable_labels": {"agee": "Age"}}, "In the shared setting variable_labels"),
        ({"subgroups": ["mal"]}, r"In subgroups\['mal'\]: Unknown column"),
        ({"negative_controls": {"F": {"outcome": "fel"}}}, r"of negative_controls\['F'\]"),
        (
            {"sensitivity_analyses": {"S": {"subset": "ag > 3"}}},
            r"subset of sensitivity_analyses\['S'\]",
        ),
        ({"sensitivity_analyses": {"S": {"subset": "age"}}}, r"\['S'\]: .*must be a condition"),
        ({"sensitivity_analyses": {"S": {"estimands": "ATX"}}}, r"\['S'\]: Unknown estimand"),
        ({"sensitivity_analyses": {"S": {"horizons": 5}}}, r"\['S'\]: horizons needs"),
        ({"sensitivity_analyses": {"S": {"smallest_cell": 5}}}, "same for the whole protocol"),
        ({"sensitivity_analyses": {"Score": {}}}, "have the same name"),
        ({"horizons": 5}, "applies to none"),
        ({"by": "male"}, "List its column in subgroups"),
        ({"na_values": [9]}, "within file_options"),
    ],
)
def test_a_slip_is_refused_before_anything_is_computed(monkeypatch, changes, words):
    fits = counting(monkeypatch, logistic, "fit_scores")
    with pytest.raises(InputError, match=words):
        only(**changes)
    assert not fits


def test_sensitivity_analyses_that_are_not_what_they_seem():
    variants = {"Same": {"estimands": "ATO"}, "Idle": {"trim": 0.001}, "Jack": {"level": 0.9}}
    variants |= {"Old": {"subset": "age > 60"}, "Both": {"subset": "age > 60 & income > 1"}}
    with pytest.warns(wate_dist.WateWarning):
        results = run_protocol(
            DATA,
            **SHARED,
            outcomes={"S": {"outcome": "y"}},
            subset={"Paid": "income > 1"},
            sensitivity_analyses=variants,
        )
    found = [(each.code, each.subject) for each in results.own_diagnostics]
    nothing = "sensitivity_changes_nothing"
    assert found == [(nothing, "Same"), (nothing, "Idle"), ("criteria_replaced", "Old")]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["multiprocessing", "dask", "ray"])
def test_every_back_end_gives_the_same_rows(results, name):
    there = run(backend={"name": name, "workers": 2})
    pd.testing.assert_frame_equal(there.table, results.table, check_exact=True)
    assert there.methods_text() == results.methods_text()
    assert_same(there["Score"].weights, results["Score"].weights)


def test_combine(results):
    made = {name: single(DATA, **own) for name, own in PROTOCOL["outcomes"].items()}
    together = combine(made | {"male": single(DATA, **DEATH, by="male")})
    expected = results.table.query("role in ['outcome', 'subgroup']").reset_index(drop=True)
    assert_same(together.table, expected)
    with pytest.raises(InputError, match="must be a result"):
        combine({"A": made["Score"].table})
    with pytest.raises(InputError, match="differ in smallest_cell"):
        combine(made | {"Guarded": single(DATA, outcome="y", smallest_cell=11)})


def test_the_systematic_error_is_the_maximum_of_the_likelihood():
    rng = np.random.default_rng(0)
    se = rng.uniform(0.05, 0.5, 30)
    for sd in (0, 0.3):
        estimates = rng.normal(0.2, np.hypot(sd, se))

        def loss(p, x=estimates):
            return -stats.norm.logpdf(x, p[0], np.hypot(p[1], se)).sum()

        best = optimize.minimize(loss, [0, 0.2], method="Nelder-Mead", tol=1e-10).x
        found = SystematicError.fit(estimates, se)
        assert (found.mean, found.sd) == pytest.approx((best[0], abs(best[1])), abs=1e-5)


@pytest.mark.parametrize("count", [9, 10])
def test_calibration_from_ten_controls_on(count):
    rng = np.random.default_rng(1)
    risk = 0.2 + 0.1 * DATA.z  # a bias that all share
    data = DATA.assign(**{f"c{i}": 1 * (rng.random(500) < risk) for i in range(count + 1)})
    controls = {f"C{i}": {"outcome": f"c{i}"} for i in range(count)}
    outcomes = {"Event": {"outcome": f"c{count}"}, "Score": {"outcome": "y"}}
    results = only(data, outcomes=outcomes, negative_controls=controls)
    ratios = [single(data, outcome=f"c{i}", scale="ratio").table.iloc[1] for i in range(count)]
    found = results.negative_controls
    assert found.estimate.tolist() == pytest.approx([row.estimate for row in ratios])
    assert found.excludes_null.tolist() == [row.p_value < 0.05 for row in ratios]
    assert results.calibrated.analysis.tolist() == ["Event"] * (count == 10)
    if count == 10:
        (row,), (error,) = results.calibrated.itertuples(), results.systematic_error.itertuples()
        assert abs(error.mean - np.log(1.5)) < 3 * error.mean_se
        reach = stats.t.ppf(0.975, 9) * np.linalg.norm([row.se, error.sd, error.mean_se])
        assert np.log(row.calibrated_ci_high) == pytest.approx(
            np.log(row.estimate) - error.mean + reach
        )
        assert "Schuemie" in results.methods_text()


YAML = """
data: cohort.csv
treatment: z
covariates: [age, income, male]
estimands: ATO
trim: 1e-2
value_labels: {male: {0: No, 1: Yes}}
outcomes:
  "../${x}: 010": {outcome: y}
"""


@pytest.mark.slow
def test_the_command_and_its_saved_protocol(tmp_path, capsys):
    DATA.to_csv(tmp_path / "cohort.csv", index=False)
    (file := tmp_path / "p.yaml").write_text(YAML, encoding="utf-16")
    first, again = tmp_path / "first", tmp_path / "again"
    assert command("protocol", file, f"output={first}", "level=0.9") == 0
    saved = yaml.safe_load(text_of(first / "protocol.yaml"))
    assert saved["value_labels"] == {"male": {0: "No", 1: "Yes"}} and saved["trim"] == 0.01
    assert json.loads(text_of(first / "versions.json"))["wate_dist"] == wate_dist.__version__
    assert command("protocol", first / "protocol.yaml", f"output={again}") == 0
    assert text_of(again / "estimates.csv") == text_of(first / "estimates.csv")
    assert "checksum" not in capsys.readouterr().out
    DATA.assign(y=DATA.y.mask(DATA.index == 3, 0)).to_csv(tmp_path / "cohort.csv", index=False)
    assert command("protocol", first, f"output={again}") == 0
    assert "do not have its checksum" in capsys.readouterr().out


def test_a_frame_has_the_checksum_of_its_file(tmp_path):
    DATA.to_csv(path := tmp_path / "cohort.csv", index=False)
    assert only(path).source.keys["checksum"] == only().source.keys["checksum"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (YAML + "  '../${x}: 010': {outcome: z}\n", "is repeated in line 10"),
        (YAML + "\tseed: 1", "in line 10"),
        ("- a list", "must hold a protocol's keys"),
        (YAML.replace("cohort.csv", "<only in Python>"), "Give it as data="),
        (YAML.replace("data: cohort.csv", ""), "data is required"),
        (YAML + "sensitivity: {}", "Did you mean 'sensitivity_analyses'"),
    ],
)
def test_a_bad_file(tmp_path, capsys, text, words):
    (file := tmp_path / "p.yaml").write_text(text)
    assert command("protocol", file, f"output={tmp_path / 'out'}") == 2
    assert words in capsys.readouterr().err
