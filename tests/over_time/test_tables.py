"""Tables of person-periods as people have them, and the ways to run an analysis of one."""

import numpy as np
import pandas as pd
import pytest

from tests.over_time.cases import COLUMNS, COVARIATES, PERIODS, structural, sustained
from tests.support import command
from wate_dist import InputError, estimate_sustained, person_periods, run_protocol

pytestmark = pytest.mark.filterwarnings("ignore::wate_dist.WateWarning")
_ENDED = PERIODS[PERIODS["y"] == 1]
_LATER = _ENDED.assign(period=_ENDED["period"] + 1)
SAME = {
    "text ids, shuffled": PERIODS.assign(id="p" + PERIODS["id"].astype(str)).sample(
        frac=1, random_state=0
    ),
    "calendar years": PERIODS.assign(period=PERIODS["period"] + 2011),
    "dates": PERIODS.assign(
        period=pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * PERIODS["period"], "D")
    ),
    "an event that stays on": pd.concat([PERIODS, _LATER]),
    "blank after the event": pd.concat([PERIODS, _LATER.assign(y=np.nan)]),
    "blank when lost": PERIODS.assign(y=PERIODS["y"].mask(PERIODS["lost"] == 1)),
}
REFUSED = {
    "skipped.*id 1,": pd.concat([PERIODS[:1].assign(period=-2), PERIODS]),
    "repeated.*id 1,": pd.concat([PERIODS[:1], PERIODS]),
    "no event after.*id 1,": pd.concat([PERIODS, _LATER.assign(y=0)]),
    "If 1 means observed": PERIODS.assign(lost=1 - PERIODS["lost"]),
    "'l', which adherence_model needs.*id 1,": PERIODS.assign(
        l=PERIODS["l"].mask(PERIODS.index == 1)
    ),
}


@pytest.mark.parametrize("kind", SAME)
def test_a_table_as_it_comes_gives_the_clean_result(kind):
    found, expected = (sustained(own).table[["estimate", "se"]] for own in (SAME[kind], PERIODS))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("message", REFUSED)
def test_a_faulty_table_is_refused(message):
    with pytest.raises(InputError, match=message):
        sustained(REFUSED[message])


@pytest.mark.parametrize(
    ("run", "settings", "message"),
    [
        (structural, {"model": "a + l"}, "'l' changes within a person"),
        (structural, {"numerator": "x1"}, "stays a confounder"),
        (structural, {"propensity": "a + l"}, "cannot predict itself"),
        (structural, {"treated": 0}, "0 or 1"),
        (structural, {"data": PERIODS.assign(a=PERIODS["a"] + 1)}, "1 for treated"),
        (
            structural,
            {"data": PERIODS.assign(a=PERIODS["a"].map({0: "no", 1: "yes"}))},
            "1 for treated",
        ),
        (sustained, {"grace": 1, "smallest_cell": 11}, "few people"),
        (sustained, {"horizons": 9}, "horizon"),
        (sustained, {"sample_weights": "cum_a"}, "changes within a person"),
        (sustained, {"grace": 1, "eligible": "period < 2"}, "Leave one out"),
        (sustained, {"partitioned": True}, "table in parts"),
        (structural, {"partitioned": True}, "table in parts"),
    ],
)
def test_what_does_not_combine_is_refused(run, settings, message):
    with pytest.raises(InputError, match=message):
        run(**settings)


def test_a_structural_model_takes_a_treatment_that_is_true_or_false():
    found = structural(PERIODS.assign(a=PERIODS["a"] == 1)).table["estimate"]
    np.testing.assert_allclose(found, structural().table["estimate"])


def test_calendar_periods_get_a_warning_whose_advice_works():
    staggered = PERIODS.assign(period=PERIODS["period"] + PERIODS["id"] % 7)
    assert "calendar_periods" in set(structural(staggered).diagnostics["code"])
    formulas = {
        "model": "{} + cumsum(a)",
        "numerator": "{} + lag(a)",
        "propensity": "{} + l + lag(a)",
        "censoring_model": "{} + l",
    }
    found, expected = (
        structural(data, **{key: text.format(time) for key, text in formulas.items()})
        for data, time in ((staggered, "cumsum(1)"), (PERIODS, "period"))
    )
    np.testing.assert_allclose(
        found.table["estimate"][1:], expected.table["estimate"][1:], rtol=1e-6
    )
    assert "calendar_periods" not in {*found.diagnostics["code"], *expected.diagnostics["code"]}


def test_a_score_given_as_a_formula_lends_its_terms_to_the_later_models():
    own = COLUMNS | {"horizons": 4, "methods": "sand", "propensity": "x1 + x2 + l"}
    found = estimate_sustained(PERIODS, "a", "y", **own)
    np.testing.assert_allclose(found.table["estimate"], sustained().table["estimate"])


def test_the_least_chance_of_retention_is_of_those_who_were_retained():
    least = sustained(lost_timing="after", censoring_model="1").periods["least_retention"]
    assert 0.9 < least.min() < 1


def test_the_methods_say_how_a_column_looks_back():
    derive = {"z": "lag(l)", "v": "lag(cumsum(l), 2)"}
    text = sustained(derive=derive, adherence_model="z + v").methods_text()
    assert "z as the last period's value of l" in text
    assert "v as the value, 2 periods before, of the sum so far of l" in text


@pytest.mark.slow
def test_a_protocol_and_the_command_give_the_call(tmp_path):
    expected = sustained(estimands="ATE").table["estimate"]
    shared = COLUMNS | {"estimands": "ATE", "methods": "sand"}
    paper = run_protocol(
        PERIODS, "a", COVARIATES, outcomes={"death": {"event": "y", "horizons": 4}}, **shared
    )
    np.testing.assert_allclose(paper.table["estimate"], expected)
    assert "per-protocol effect" in paper.to_html()
    pd.testing.assert_frame_equal(paper["death"].analyses, sustained(estimands="ATE").analyses)
    PERIODS.to_csv(tmp_path / "periods.csv", index=False)
    words = [f"{key}={value}" for key, value in shared.items()]
    words += [f"data={tmp_path / 'periods.csv'}", "treatment=a", "covariates=[x1,x2,l]"]
    assert command("analyze", *words, "event=y", "horizons=[4]", f"output={tmp_path / 'a'}") == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a" / "estimates.csv")["estimate"], expected)
    assert (
        command(
            "analyze", *words, "outcome=y", "model='period + cumsum(a)'", f"output={tmp_path / 'b'}"
        )
        == 0
    )
    found = pd.read_csv(tmp_path / "b" / "estimates.csv")
    np.testing.assert_allclose(found["estimate"], structural().table["estimate"])


PEOPLE = pd.DataFrame({"id": ["a", "b"], "start": [10, 0], "stop": [100, 70], "died": [1, 0]})
TIMES = {"start": "start", "stop": "stop", "event": "died", "length": 30}


def test_periods_end_with_the_event_or_the_loss():
    table = person_periods(PEOPLE, "id", **TIMES)
    assert table["period"].tolist() == [0, 1, 2, 0, 1, 2]
    assert table["died"].tolist() == [0, 0, 1, 0, 0, 0] and table["lost"].tolist() == [
        0,
        0,
        0,
        0,
        0,
        1,
    ]
    assert person_periods(PEOPLE, "id", **TIMES, study_end=70)["id"].tolist() == [*"aabb"]


@pytest.mark.parametrize(("carried", "expected"), [(False, [1, 3, 0]), (True, [1, 3, 3])])
def test_a_period_never_takes_a_later_measurement(carried, expected):
    taken = pd.DataFrame({"id": "a", "day": [10, 11, 40, 71], "bp": [1, 2, 3, 4]})
    table = person_periods(
        PEOPLE, "id", **TIMES, measurements=taken, measured_at="day", carry_forward=carried
    )
    assert table["bp"].fillna(0).tolist() == [*expected, 0, 0, 0]


def test_a_change_of_the_clocks_adds_no_period():
    days = pd.to_datetime(["2020-10-01", "2020-10-31"]).tz_localize("Europe/Berlin")
    assert len(person_periods(PEOPLE[:1].assign(start=days[0], stop=days[1]), "id", **TIMES)) == 1


def test_prescriptions_that_overlap_cover_a_period():
    given = pd.DataFrame({"id": [*"aab"], "start": [10, 20, 1], "stop": [70, 25, 31]})
    table = person_periods(PEOPLE, "id", **TIMES, prescriptions=given, treatment="drug")
    assert table["drug"].tolist() == [1, 1, 0, 0, 1, 0]


def test_intervals_and_a_wide_table_give_back_the_periods():
    names = ["id", "period", "a", "l", "y"]
    rows = PERIODS.assign(start=PERIODS["period"], stop=PERIODS["period"] + 1).drop(
        columns=["period", "lost"]
    )
    table = person_periods(rows, "id", start="start", stop="stop", event="y").query("lost == 0")
    np.testing.assert_allclose(table[names], PERIODS[names])
    wide = PERIODS.pivot(index="id", columns="period", values=names[2:])
    wide.columns = [f"{name}_{period}" for name, period in wide.columns]
    np.testing.assert_allclose(
        person_periods(wide.reset_index(), "id", varying=names[2:])[names], PERIODS[names]
    )
