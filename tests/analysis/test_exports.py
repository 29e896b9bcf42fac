"""Files as registries and trials export them, each with its right result from independent code.

Every kind has a second input, which is made here. Where a message is the answer, it is followed.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from scipy import stats

import wate_dist
from tests.support import (
    analyse,
    assert_same_numbers,
    codes,
    followed,
    patients,
    quietly,
    survive,
    text_of,
    warning,
)
from wate_dist import InputError

FOLDER = Path(__file__).parent / "exports"
CASES = {case["file"]: case for case in json.loads(text_of(FOLDER / "cases.json"))}
DATA, TARGET = patients(600), patients(500, 1)
RNG = np.random.default_rng(0)


def run(name, data=None, **changes):
    case = CASES[name]
    settings = {"estimands": "ATE", "methods": "sand"} | case["arguments"]
    if isinstance(settings.get("target"), str):
        settings["target"] = FOLDER / settings["target"]
    data = FOLDER / name if data is None else data
    return quietly(getattr(wate_dist, case["function"]), data, **settings | changes)


def assert_right(name, result):
    case, row = CASES[name], result.table.iloc[0]
    tolerance = case.get("tolerance", 1e-4)
    assert row.estimate == pytest.approx(case["value"], rel=tolerance, abs=1e-4)
    assert row.se == pytest.approx(case.get("se", row.se), rel=tolerance)


RIGHT_AT_ONCE = {
    *("screen_failures.xpt", "visits_in_blocks.xpt", "labels_clash.sav", "other_spellings.csv"),
    *("zero_weight_gaps.csv", "lonely_psu_elsewhere.csv", "entry_age_confounds.csv"),
    *("dollar_costs.csv", "transport_file.ssp", "spark_output.parquet"),
    *("randomized_pairs.csv", "means_as_mapping.csv", "svydesign_object.rds"),
}


@pytest.mark.parametrize("name", CASES)
def test_each_file_is_right_or_says_why_not(name):
    if name in RIGHT_AT_ONCE:
        assert_right(name, run(name))
        return
    try:
        told = " ".join(run(name).warnings)
    except InputError as error:
        told = str(error)
    words = CASES[name].get("or_message_naming") or [CASES[name]["or_refusal_naming"]]
    assert any(word in told for word in words)


def table(name):
    return pd.read_csv(FOLDER / name)


def stacked_parts(study):
    return table("stacked_trial_target.csv").query(f"S == {study}")


# What each message says to do.
REMEDIES = {
    "two_ratios.csv": lambda: {
        "randomization": None,
        "strata": None,
        "covariates": ["age", "cohort"],
        "categorical": ["cohort"],
    },
    "rate_table.csv": lambda: {"frequency_weights": "pyears"},
    "replicate_weights.csv": lambda: {
        "replicate_weights": list(table("replicate_weights.csv").filter(like="REP")),
        "replicate_scale": 15 / 16,
    },
    "small_negative_codes.csv": lambda: {"file_options": {"na_values": {"bmi": [-1, -3]}}},
    "codes_77_99.csv": lambda: {"file_options": {"na_values": {"y": [77, 99]}}},
    "age_300.csv": lambda: {"derive": {"a": "pmin(age, 92)"}, "covariates": ["a", "sex", "bmi"]},
    "stacked_trial_target.csv": lambda: {
        "data": stacked_parts(1),
        "target": stacked_parts(0),
        "subset": None,
    },
    "published_means.csv": lambda: {"estimator": "hajek"},
    "census_cells.csv": lambda: {"target_known": True},
    "sheet_of_target.csv": lambda: {
        "target": pd.read_excel(FOLDER / "sheet_target.xlsx", "registry")
    },
    "joined_on_a_date.csv": lambda: {"derive": {"wait": "enrolled - diagnosed"}, "entry": "wait"},
}


@pytest.mark.parametrize("name", REMEDIES)
def test_following_the_message_gives_the_right_result(name):
    result = run(name, **REMEDIES[name]())
    assert_right(name, result)
    assert codes(result) <= {"dropped_rows", "imbalance", "survivors_only", "few_at_risk"}


def test_clustering_by_the_matched_patient_errs_on_the_safe_side():
    name = "matched_with_replacement.csv"
    result = run(name, cluster="id")
    assert 1 < result.table.se[0] / CASES[name]["se"] < 1.1
    assert "repeated_patients" not in codes(result)


def waiting_for_treatment(n=6000):
    """The treatment does nothing, but only those who live long enough can begin it."""
    rng = np.random.default_rng(1)
    days, wait = rng.exponential(100, n), rng.uniform(0, 40, n)
    z = (rng.random(n) < 0.5) & (wait < days)
    columns = {"z": z, "days": days.clip(0, 300), "died": days < 300, "begun": wait * z}
    return pd.DataFrame(columns | {"age": rng.normal(60, 9, n)})


def test_immortal_time_is_named_and_a_landmark_removes_it():
    settings = {"covariates": ["age"], "horizons": None, "estimands": "ATE"}
    assert "immortal_time" in codes(
        survive(waiting_for_treatment(), entry="begun", start=5, **settings)
    )
    landmark = {"start": 40, "derive": {"early": "z & begun <= 40"}, "treatment": "early"}
    result = survive(waiting_for_treatment(), **landmark, **settings)
    assert result.table.ci_low[0] < 1 < result.table.ci_high[0]
    assert "immortal_time" not in codes(result)
    late = followed().assign(begun=lambda d: np.floor(d.days * RNG.random(400) / 2))
    assert "immortal_time" not in codes(survive(late, entry="begun", start=5))


def test_a_table_of_counts_by_pattern():
    keys = ["z", "site", "old", "rich", "event"]
    data = patients(5000).eval("old = age > 55\nrich = income > 4\nevent = y > 9")
    counts = data.groupby(keys).size().rename("n").reset_index()
    settings = {"outcome": "event", "covariates": keys[1:4], "sample_weights": "n"}
    assert "aggregated_rows" in codes(analyse(counts, **settings))
    assert "aggregated_rows" not in codes(analyse(data.assign(n=1), **settings))


@pytest.mark.parametrize("keys", [["z", "site", "age", "died"], ["z", "site", "days", "died"]])
def test_a_table_of_counts_with_empty_cells(keys):
    counts = followed(1200).groupby(keys).size().rename("Freq").reset_index()
    if "days" in keys:
        result = survive(counts, covariates=["site"], sample_weights="Freq")
    else:
        result = analyse(counts, outcome="died", covariates=["site", "age"])
    assert "aggregated_rows" in codes(result)


def in_blocks(strata=10, size=24):
    data = patients(strata * size).assign(centre=lambda d: d.index // size, z=lambda d: d.index % 2)
    return data.assign(y=data.y + 2 * data.centre, code=[f"P{i}" for i in data.index])


BLOCKS = {"randomization": "blocks", "strata": "centre", "covariates": ["age"]}


def test_another_pair_of_ratios():
    data = in_blocks(2, 60)
    assert "unequal_allocation" not in codes(analyse(data, **BLOCKS))
    data["z"] = np.where(data.centre == 0, data.z, data.index % 4 > 0)
    assert "unequal_allocation" in codes(analyse(data, **BLOCKS))


@pytest.mark.parametrize("every", [7, 2])
def test_patients_who_were_never_randomized(every):
    data = in_blocks()
    failures = data.iloc[::every].query("centre < 6").assign(z=9, y=np.nan)
    result = analyse(pd.concat([data, failures], ignore_index=True), **BLOCKS, subset="z != 9")
    assert_same_numbers(result, analyse(data, **BLOCKS))


@pytest.mark.parametrize("design", [BLOCKS, {"strata": "centre"}], ids=["trial", "survey"])
def test_one_endpoint_of_several(design):
    data = in_blocks()
    long = pd.concat([data.assign(endpoint="a"), data.assign(endpoint="b", y=data.income)])
    chosen = analyse(long.sample(frac=1, random_state=0), **design, subset="endpoint == 'a'")
    assert_same_numbers(chosen, analyse(data, **design))


def test_patient_numbers_that_start_again_in_each_centre():
    data = in_blocks().assign(code=lambda d: d.index % 24)
    long = pd.concat([data.assign(v=1, y=data.income), data.assign(v=2)], ignore_index=True)
    assert_same_numbers(analyse(long, **BLOCKS, subset="v == 2"), analyse(data, **BLOCKS))


def test_randomized_triples_of_two_arms():
    data = in_blocks(60, 3).assign(z=lambda d: 1 * (d.index % 3 == 0))
    result = analyse(data, **BLOCKS | {"covariates": None})
    assert "small_strata" not in codes(result) and "small sets" in result.methods_text()
    differences = data.groupby(["centre", "z"]).y.mean().unstack().diff(axis=1)[1]
    assert result.table.se[0] == pytest.approx(stats.sem(differences), rel=1e-6)


@pytest.mark.parametrize(
    ("column", "values", "words"),
    [
        ("income", [-7, -8, -15], "-15 in 10 rows"),
        ("age", [197, 198], "197 in 15 rows"),
        ("age", [200.1, 200.7, 201.4, 202.0, 202.2, 203.9], "about 200 in 30 rows"),
        ("score", [97, 98, 99], "97 in 10 rows"),
        ("answer", [7, 9], "7 in 15 rows"),
        ("answer", [-1, -3], "-3 in 15 rows"),
        ("score", [-1], "-1 in 30 rows"),
    ],
)
def test_other_codes(column, values, words):
    data = DATA.assign(score=DATA.age % 12, answer=1 + DATA.age % 2).astype({column: float})
    settings = {"covariates": ["age", "income", "score", "answer"]}
    assert "possible_missing_code" not in codes(analyse(data, **settings))
    data.loc[:29, column] = np.resize(values, 30)
    assert words in warning(analyse(data, **settings), "far from its other values")


def test_an_age_of_99_is_a_code_unless_ages_run_up_to_it():
    coded = np.where(DATA.index < 25, 99, 20 + DATA.age % 60)
    assert "possible_missing_code" in codes(analyse(DATA.assign(age=coded)))
    assert "possible_missing_code" not in codes(
        analyse(DATA.assign(age=(DATA.age + 15).clip(upper=99)))
    )


@pytest.mark.parametrize("seed", range(20))
def test_skewed_measurements_and_changes_are_no_codes(seed):
    rng = np.random.default_rng(seed)
    columns = {"cost": np.exp(rng.normal(7, 2, 600)).round(), "change": rng.poisson(4, 600) - 2}
    columns |= {
        "dose": rng.choice([5, 10, 80], 600, p=[0.5, 0.4, 0.1]),
        "visits": rng.zipf(2.2, 600),
    }
    result = analyse(DATA.assign(**columns), covariates=list(columns), estimands="ATO")
    assert "possible_missing_code" not in codes(result)


def labelled(path, data, labels):
    coded = data.assign(site=data.site.map({word: code for code, word in labels.items()}))
    pyreadstat.write_sav(coded, str(path), variable_value_labels={"site": labels})
    return path


def test_codes_follow_their_labels_into_the_target(tmp_path):
    study = labelled(tmp_path / "a.sav", DATA, {1: "east", 2: "north", 3: "west"})
    target = labelled(tmp_path / "b.sav", TARGET, {3: "east", 1: "north", 2: "west"})
    own = {"covariates": ["age", "east"]}
    expected = analyse(DATA, target=TARGET, derive={"east": "site == 'east'"}, **own)
    assert_same_numbers(
        analyse(study, target=target, derive={"east": "site == 1"}, **own), expected
    )
    renamed = TARGET.replace({"north": "upper"})
    target = labelled(tmp_path / "c.sav", renamed, {3: "east", 1: "upper", 2: "west"})
    assert warning(analyse(study, target=target, derive={"east": "site == 1"}, **own), "1 = upper")


def test_two_spellings_in_one_expression():
    target, own = TARGET.replace({"east": "E", "west": "W"}), {"covariates": ["age", "east"]}
    expected = analyse(DATA, target=TARGET, derive={"east": "site == 'east'"}, **own)
    both = {"east": "site == 'east' | site == 'E'"}
    assert_same_numbers(analyse(DATA, target=target, derive=both, **own), expected)
    with pytest.raises(InputError, match=r"In the target: .* Choose from: E, north, W"):
        analyse(DATA, target=target, derive={"east": "site == 'east'"}, **own)


def test_other_targets_that_are_no_sample():
    assert "target_is_study" in codes(analyse(DATA, target=DATA, subset="age > 40"))
    means = {"covariates": ["age", "income"], "target": {"age": [60], "income": [4.2]}}
    assert warning(analyse(DATA, **means, methods="sand"), "one row")
    cells = pd.MultiIndex.from_product([range(20, 90), DATA.site.unique()], names=["age", "site"])
    census = {
        "target": cells.to_frame(False).eval("people = 100 - age"),
        "target_weights": "people",
    }
    assert warning(analyse(DATA, covariates=["age", "site"], **census), "cells of a census")
    assert not codes(analyse(DATA, target=TARGET)) & {"target_of_summaries", "target_is_study"}


def test_a_target_among_several_r_tables(tmp_path):
    tables = {"old": TARGET.astype({"site": object}), "new": DATA.astype({"site": object})}
    rdata.write_rda(path := tmp_path / "both.rda", tables)
    with pytest.raises(InputError, match="as a data frame, or in a file of its own"):
        analyse(DATA, target=path, file_options={"sheet": "old"})


def test_gaps_of_those_with_no_weight():
    data = followed().assign(w=lambda d: 1.0 * (d.index % 9 > 0))
    gaps = data.assign(**{k: data[k].where(data.w > 0) for k in ("z", "days", "site")})
    assert_same_numbers(survive(gaps, sample_weights="w"), survive(data, sample_weights="w"))


def test_a_lonely_unit_whose_patients_are_all_dropped():
    data = DATA.assign(h=DATA.index % 10, psu=DATA.index // 10 % 2)
    extra = pd.concat([data, data[:5].assign(h=99, psu=0, y=np.nan)], ignore_index=True)
    design = {"strata": "h", "cluster": "psu", "missing": "drop"}
    assert_same_numbers(analyse(extra, **design), analyse(data, **design))
    with pytest.raises(InputError, match="one where h = 99"):
        analyse(extra.fillna(1), **design)


def test_successive_difference_replicates():
    factors = RNG.choice([0.3, 1, 1.7], (80, len(DATA)))
    replicates = pd.DataFrame({f"pwgtp{i + 1}": DATA.income * own for i, own in enumerate(factors)})
    data = DATA.join(replicates).assign(pwgtp=DATA.income)
    assert "replicate_weights" in codes(analyse(data, sample_weights="pwgtp"))
    waves = DATA.assign(w1=DATA.income, w2=DATA.income * 1.1, w3=DATA.income * 0.9)
    assert "replicate_weights" not in codes(analyse(waves, sample_weights="w1"))


def test_a_survey_object_with_only_its_weights_named(tmp_path):
    renamed = shutil.copy(FOLDER / "svydesign_object.rds", tmp_path / "design.dat")
    result = run("svydesign_object.rds", renamed, sample_weights="WTMEC2YR")
    assert "'SDMVPSU', 'SDMVSTRA'" in warning(result, "survey design from R")


def test_controls_matched_again_under_any_name():
    treated, controls = (own for _, own in DATA.assign(key=DATA.index).groupby(1 - DATA.z))
    matched = pd.concat([treated, controls.sample(len(treated), replace=True, random_state=0)])
    result = analyse(
        matched.reset_index(drop=True), covariates=None, propensity="1", estimator="hajek"
    )
    assert "id=key" in warning(result, "several rows each")


def test_entry_may_be_in_a_formula():
    data = followed().assign(out=lambda d: d.age + d.days, twin=lambda d: d.age)
    own = {"time": "out", "entry": "age", "start": 50, "horizons": 70, "covariates": None}
    result = survive(data, **own, propensity="poly(age, 2)", subset="age > 25")
    assert_same_numbers(
        result, survive(data, **own, propensity="poly(twin, 2)", subset="twin > 25")
    )
    assert "subset_from_outcome" not in codes(result)


def test_an_entry_of_dates_from_a_data_frame():
    data = followed().assign(joined=pd.Timestamp("2020-03-01"))
    with pytest.raises(InputError, match=r"The entry 'joined' holds dates.*Leave time as it is"):
        survive(data, entry="joined")


@pytest.mark.parametrize(
    "spell",
    [
        lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", ".,")),
        lambda x: f"(£{-x:,.2f})" if x < 0 else f"£{x:,.2f}" if x else "£ -",
        lambda x: f"-R$ {-x:.2f}" if x < 0 else f"R$ {x:.2f}",
    ],
)
def test_other_currencies_as_outcome_and_covariate(spell, tmp_path):
    data = DATA.assign(y=(300 * DATA.y - 2000).round(2), income=(900 * DATA.income).round(2))
    data.loc[:3, "y"] = 0
    written = data.assign(y=data.y.map(spell), income=data.income.map(spell))
    written.to_csv(path := tmp_path / "costs.csv", index=False)
    assert_same_numbers(analyse(path), analyse(data))
    assert_same_numbers(analyse(written), analyse(data))


@pytest.mark.parametrize("values", [["$5", "€6"], ["€1.234", "€2.345"]])
def test_amounts_in_doubt_are_refused(values):
    with pytest.raises(InputError, match="decimal mark beyond doubt"):
        analyse(DATA.assign(y=np.resize(values, len(DATA))))


def test_a_format_that_is_not_read(tmp_path):
    DATA.to_feather(tmp_path / "table.feather", compression="uncompressed")
    with pytest.raises(InputError, match="neither text nor a format that can be read"):
        analyse(tmp_path / "table.feather")


def test_a_folder_of_partitions(tmp_path):
    DATA.to_parquet(tmp_path / "table", partition_cols=["site"])
    assert_same_numbers(analyse(tmp_path / "table"), analyse(DATA))


@pytest.mark.parametrize(
    "write",
    [
        lambda path: pyreadstat.write_sav(DATA, str(path)),
        lambda path: DATA.to_stata(path, write_index=False, version=118),
        lambda path: DATA.to_stata(path, write_index=False, version=114),
        lambda path: pyreadstat.write_xport(DATA, str(path)),
    ],
)
def test_the_content_says_what_a_file_is(write, tmp_path):
    write(path := tmp_path / "export.dat")
    assert_same_numbers(analyse(path), analyse(DATA))
