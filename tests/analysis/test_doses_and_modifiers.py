"""What doses, modifiers and summaries warn of, refuse and report."""

import numpy as np
import pandas as pd
import pytest

from tests.reporting.outline import figures_in_words
from tests.support import analyse, codes, command, patients, quietly, text_of, warning
from wate_dist import InputError, estimate_dose, run_protocol
from wate_dist.reporting.analysis.report import document

RNG = np.random.default_rng(0)
DATA = patients(600).assign(centre=np.arange(600) % 30)
DATA["mg"] = 20 + 0.05 * DATA.age + RNG.normal(0, 5, 600)


def dosed(data=DATA, **settings):
    return quietly(estimate_dose, data, "mg", "y", ["age"], **settings)


@pytest.mark.parametrize(
    ("mg", "settings", "words"),
    [
        (DATA.mg.mask(DATA.index < 10, 999), {}, "999"),
        (DATA.mg.mask(DATA.index < 90, 0), {}, "15% have a dose of 0"),
        (DATA.mg + 0.3 * DATA.age, {"weighting": "gps"}, "no finite variance"),
        (DATA.mg + 200 * (DATA.index % 2), {"doses": [20, 120]}, "a dose near 120"),
    ],
)
def test_a_doubtful_dose(mg, settings, words):
    assert warning(dosed(DATA.assign(mg=mg), curve="mg", **settings), words)
    assert dosed().warnings == ()


def test_a_heaped_dose():
    heaped = DATA.assign(mg=DATA.mg.round().mask(DATA.index % 10 < 6, 23))
    with pytest.raises(InputError, match="curve='mg'"):
        dosed(heaped)
    doses = dosed(heaped, curve="mg").means.dose.unique()
    assert list(doses) == list(heaped.mg.quantile([0.1, 0.5, 0.9], interpolation="nearest"))


def test_a_dose_is_no_set_of_arms():
    with pytest.raises(InputError, match="estimate_dose"):
        analyse(DATA, treatment="mg")
    with pytest.raises(InputError, match="as far out as 31"):
        dosed(DATA.assign(mg=DATA.mg.clip(10, 30)), doses=[20, 31])


def test_the_band_passes_through_the_means():
    curve = dosed().curve.iloc[[3, 30]]
    means = dosed(doses=list(curve.dose), methods="jack").means
    np.testing.assert_allclose(curve[["estimate", "se"]], means[["estimate", "se"]], rtol=1e-6)


def test_a_modifiers_curve_is_its_line():
    result = analyse(DATA, modifiers="age", estimands="ATO", methods="jack")
    curve, (intercept, slope) = result.modification_curves, result.modification.estimate
    np.testing.assert_allclose(curve.estimate, intercept + slope * curve.value.astype(float))
    test = result.tests.query("test == 'modifiers'")
    assert test.p_value.item() == pytest.approx(result.modification.p_value[1])


@pytest.mark.parametrize("lone", ["a", "z"])
def test_a_modifiers_level_in_one_cluster(lone):
    data = DATA.assign(region=np.where(DATA.centre, np.where(DATA.centre % 2, "b", "c"), lone))
    assert warning(analyse(data, modifiers="region", cluster="centre"), "under 10 clusters")
    assert "rare_modifier" not in codes(analyse(data, modifiers="site", cluster="centre"))


def test_cells_without_their_sizes():
    cells = pd.DataFrame({"site": ["east", "north", "west"], "n": [9, 1, 1]})
    known = {"covariates": ["site"], "target": cells, "target_known": True}
    assert warning(analyse(DATA, **known), "counted once")
    assert "target_of_summaries" not in codes(analyse(DATA, **known, target_weights="n"))


def test_replicate_factors_beside_weights_that_average_one():
    factors = {f"r{k}": RNG.choice([0.5, 1.5], 600) for k in range(20)}
    data = DATA.assign(w=DATA.income / 4, **factors)
    with pytest.raises(InputError, match="seem to be factors"):
        analyse(data, sample_weights="w", replicate_weights="r0-r19", replicate_scale=0.2)


def test_truncation_undoes_a_match():
    result = analyse(DATA, covariates=None, target={"age": 70}, truncate=0.8)
    assert warning(result, "raise truncate")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"treatment": "mg", "curve": "mg"}, "The dose-response curve after"),
        ({"treatment": "z", "modifiers": "age"}, "any modification of the effect"),
        ({"treatment": "z", "target": {"age": 60}}, "matching-adjusted"),
    ],
)
def test_a_saved_protocol_runs_again(settings, words, tmp_path):
    DATA.to_csv(path := tmp_path / "data.csv", index=False)
    settings |= {"covariates": ["age"], "outcomes": {"Score": {"outcome": "y"}}}
    quietly(run_protocol, path, **settings).save(tmp_path / "first")
    assert command("protocol", tmp_path / "first", f"output={tmp_path / 'again'}") == 0
    assert words in text_of(tmp_path / "again" / "report.html")


@pytest.mark.parametrize(("doses", "is_warned"), [(None, True), ([20, 25], False)])
def test_a_sensitivity_analysis_whose_quartiles_move(doses, is_warned):
    settings = {"covariates": ["age"], "outcomes": {"Score": {"outcome": "y"}}, "curve": "mg"}
    settings["sensitivity_analyses"] = {"Higher doses": {"subset": "mg > 17"}}
    results = quietly(run_protocol, DATA, "mg", doses=doses, **settings)
    assert ("sensitivity_other_doses" in codes(results)) == is_warned


def test_the_table_of_modifiers_has_the_labels_of_their_columns_and_values():
    data = patients().assign(k=np.arange(400) % 2 + 1, ratio=np.resize(["1:1", "1:1", "2:1"], 400))
    data["kit: dose"] = data.income
    data["kit: lot"] = np.where(data.income > 4, "v1.0", "v2.0")
    labels = {"variable_labels": {"k": "Stage", "age": "Age"}, "value_labels": {"k": {2: "Late"}}}
    result = analyse(
        data,
        modifiers="C(k) * age + ratio + C(`kit: lot`) + `kit: dose`",
        estimands="ATE",
        **labels,
    )
    with figures_in_words():
        tables = {own.name: own for part in document(result).sections for own in part.tables}
    words = [
        "Stage: Late",
        "Age",
        "ratio: 2:1",
        "kit: lot: v2.0",
        "kit: dose",
        "Stage: Late, by Age",
    ]
    assert list(tables["modification"].text.Term)[1:] == words
    assert tables["modification"].data.term.iloc[1] == "C(k)[T.2.0]"


@pytest.mark.parametrize(
    ("modifiers", "words"),
    [
        ("factor(k)", ["Stage: Late"]),
        ("C(k, Treatment(reference=2))", ["Stage: Early"]),
        ("C(k, levels=[2, 1]):age", ["Stage: Late, by Age", "Stage: Early, by Age"]),
        ("band:age", ["band: [high), by Age", "band: [low), by Age"]),
        ("band", ["band: [low)"]),
        ("poly(income, 2)", ["poly(income, 2)[1]", "poly(income, 2)[2]"]),
        ("`mass [kg]`", ["mass [kg]"]),
    ],
)
def test_a_modifier_has_its_labels_however_it_is_coded(modifiers, words):
    data = patients().assign(k=np.arange(400) % 2 + 1)
    data["band"], data["mass [kg]"] = np.where(data.income > 4, "[high)", "[low)"), data.income
    result = analyse(
        data,
        modifiers=modifiers,
        estimands="ATE",
        variable_labels={"k": "Stage", "age": "Age"},
        value_labels={"k": {1: "Early", 2: "Late"}},
    )
    with figures_in_words():
        tables = {own.name: own for part in document(result).sections for own in part.tables}
    assert list(tables["modification"].text.Term)[1:] == words
