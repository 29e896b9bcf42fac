"""Times and events as registries export them."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from lifelines import KaplanMeierFitter

from tests.support import analyse, assert_same_numbers, followed, survive, warning
from wate_dist import InputError

DATA = followed()
CLEAN = survive(DATA)
START = pd.Series(pd.Timestamp("2015-03-01") + pd.to_timedelta(3 * DATA.index, "D"))
END = START + pd.to_timedelta(DATA.days, "D")
DERIVED = {"time": "t", "derive": {"t": "b - a"}}


def said(call):
    """The warnings, or the refusal."""
    try:
        return " ".join(call().warnings)
    except InputError as error:
        return str(error)


def labelled(tmp_path, values, labels, name="status", title=None):
    path = tmp_path / "data.sav"
    options = {"variable_value_labels": {name: labels}, "column_labels": {name: title}}
    pyreadstat.write_sav(DATA.assign(**{name: 1.0 * values}), str(path), **options)
    return path


@pytest.mark.parametrize("pattern", ["%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d"])
def test_dates_as_digits(pattern):
    data = DATA.assign(a=START.dt.strftime(pattern).map(int), b=END.dt.strftime(pattern).map(int))
    assert f"date_format={pattern}" in said(lambda: survive(data, **DERIVED))
    mended = survive(data, **DERIVED, file_options={"date_format": pattern})
    assert_same_numbers(mended, CLEAN)
    assert mended.warnings == CLEAN.warnings


@pytest.mark.parametrize(
    ("expression", "warns"),
    [
        ("20201231 - a", True),
        ("pmin(b, 20170101) - a > 9", True),
        ("b <= a + 30", True),
        ("a - 100 * floor(a / 100)", False),
        ("a >= 20160101", False),
        ("cost - 100 * age", False),
    ],
)
def test_only_arithmetic_in_days_is_doubted(expression, warns):
    a, b = (day.dt.strftime("%Y%m%d").map(int) for day in (START, END))
    data = DATA.assign(a=a, b=b, cost=(DATA.income * 54_321).round())
    result = analyse(data, covariates=["g"], derive={"g": expression})
    assert any("date_format" in text for text in result.warnings) == warns


def half_read(days, order):
    """As a spreadsheet that expects the other order leaves them."""
    text = "%d/%m/%Y" if order == "dmy" else "%m/%d/%Y"
    cells = [
        datetime.datetime(d.year, d.day, d.month) if d.day <= 12 else d.strftime(text) for d in days
    ]
    return pd.Series(cells, dtype=object)


@pytest.mark.parametrize("order", ["dmy", "mdy"])
@pytest.mark.parametrize("suffix", ["", "xlsx", "csv"])
def test_half_swapped_dates(order, suffix, tmp_path):
    data = DATA.assign(a=half_read(START, order), b=half_read(END, order))
    if suffix:
        getattr(data, "to_csv" if suffix == "csv" else "to_excel")(path := tmp_path / f"d.{suffix}")
    result = survive(path if suffix else data, **DERIVED, file_options={"date_format": order})
    assert_same_numbers(result, CLEAN)
    assert_same_numbers(survive(path if suffix else data, **DERIVED), CLEAN)
    assert sum("swapped back" in text for text in result.warnings) == 2


def test_mixed_dates_that_were_not_swapped_or_only_partly():
    options = DERIVED | {"file_options": {"date_format": "dmy"}}
    typed = END.astype(object).mask(DATA.index % 50 == 7, END.dt.strftime("%d/%m/%Y"))
    assert_same_numbers(survive(DATA.assign(a=START, b=typed), **options), CLEAN)
    partly = half_read(END, "dmy").mask(DATA.index < 20, END.astype(object))
    with pytest.raises(InputError, match="taken days for months"):
        survive(DATA.assign(a=START, b=partly), **options)


@pytest.mark.parametrize(("suffix", "shown"), [("sav", "DTIME12"), ("xpt", "TIME8.")])
def test_durations_in_seconds(suffix, shown, tmp_path):
    write, path = getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}"), tmp_path / "d"
    path = path.with_suffix(f".{suffix}")
    write(DATA.assign(days=DATA.days * 86_400), str(path), variable_format={"days": shown})
    assert_same_numbers(result := survive(path), CLEAN)
    assert warning(result, "holds in seconds")
    assert survive(path, numeric=["days"]).warnings == CLEAN.warnings


@pytest.mark.parametrize(("code", "stretch"), [(999, 1), (9999, 1), (999, 20), (99.9, 0.1)])
@pytest.mark.parametrize("derived", [False, True])
def test_a_heap_of_times(code, stretch, derived):
    time = stretch * (DATA.days - np.cos(DATA.index) ** 2 / 2)
    settings = {"horizons": None} | ({"time": "t", "derive": {"t": "days / 7"}} if derived else {})
    coded = DATA.assign(days=time.mask(DATA.index % 40 == 0, code))
    assert f"{code} in 10 rows" in warning(survive(coded, **settings), "na_values")
    for data, more in ((DATA.assign(days=time), {}), (coded, {"numeric": ["days"]})):
        assert "na_values" not in " ".join(survive(data, **settings, **more).warnings)


def test_a_missing_code_in_a_covariate_or_outcome():
    for name in ("age", "y"):
        coded = DATA.assign(**{name: DATA[name].mask(DATA.index < 4, 999)})
        assert f"{name!r} is 999 in 4 rows" in warning(analyse(coded), "na_values")
    oldest = DATA.assign(age=DATA.age.mask(DATA.index < 4, 99))
    assert analyse(oldest).warnings == analyse(DATA).warnings


@pytest.mark.parametrize(
    ("name", "warns"),
    [
        *((name, True) for name in ("OSCNSR", "isCensored", "pfs_cens", "OSCENS", "isAlive")),
        *((name, False) for name in ("uncensored", "license", "survival_status", "DTHFL")),
    ],
)
def test_names_of_flags_for_censoring(name, warns):
    result = survive(DATA.assign(**{name: DATA.died}), event=name)
    assert any("censored=1" in text for text in result.warnings) == warns


@pytest.mark.parametrize(
    ("labels", "title", "warns"),
    [
        ({0: "Dead", 1: "In follow-up"}, None, True),
        ({0: "Relapse", 1: "Relapse-free"}, None, True),
        ({0: "Not censored", 1: "Other"}, None, True),
        ({}, "Status (0=died, 1=not)", True),
        ({}, "Censor", True),
        ({0: "Alive", 1: "Non-relapse death"}, "Censoring status", False),
        ({0: "No event", 1: "Alive with disease"}, None, False),
        ({0: "No", 1: "Yes"}, "Death (censored at 5 years)", False),
    ],
)
def test_labels_of_flags(labels, title, warns, tmp_path):
    result = survive(labelled(tmp_path, DATA.died, labels, title=title), event="status")
    assert any("censored=1" in text for text in result.warnings) == warns


def test_dead_as_1_and_alive_as_2(tmp_path):
    path = labelled(tmp_path, 2 - DATA.died, {1: "Dead", 2: "Alive"})
    text = said(lambda: survive(path, event="status"))
    assert "censored=2" in text and "censored=1" not in text
    assert_same_numbers(mended := survive(path, event="status", censored=2), CLEAN)
    assert mended.warnings == CLEAN.warnings
    assert "censored=2" in warning(survive(path, event="status", censored=1), "wrong way round")
    assert "wrong way" not in said(lambda: survive(path, event="status", censored="Dead"))


@pytest.mark.parametrize(
    "settings", [{}, {"censored": 1}, {"cause": 1}, {"censored": 1, "cause": 0}]
)
def test_cnsr_with_reasons_for_censoring(settings):
    data = DATA.assign(CNSR=(1 - DATA.died) * (1 + DATA.index % 3))
    assert "censored=[1,2,3]" in said(lambda: survive(data, event="CNSR", **settings))
    assert_same_numbers(mended := survive(data, event="CNSR", censored=[1, 2, 3]), CLEAN)
    assert mended.warnings == CLEAN.warnings


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        (DATA, {"subset": "how != 'alive'", "censored": "alive", "cause": "died"}),
        (DATA.query("how != 'alive'"), {"censored": ["alive", "lost"], "cause": "died"}),
        (
            DATA.assign(how=DATA.how.map({"died": 1, "moved": 2, "alive": 9})),
            {"subset": "how != 9", "censored": 9, "cause": [1]},
        ),
    ],
)
def test_a_censored_value_that_no_analysed_patient_has(data, settings):
    ended = DATA.query("how != 'alive'").assign(how=lambda d: 1 + (d.how == "moved"))
    expected = survive(ended, event="how", censored=0, cause=1)
    assert_same_numbers(survive(data, event="how", **settings), expected)


def test_a_misspelt_censored_value_is_still_refused():
    with pytest.raises(InputError, match="Did you mean 'moved'"):
        survive(DATA, event="how", censored=["alive", "movd"], cause="died")


def test_a_horizon_after_an_arms_risk_has_reached_one():
    ends = (DATA.z == 0) & (DATA.days >= 20)
    data = DATA.assign(days=DATA.days.mask(ends, 20), died=DATA.died.mask(ends, 1), w=1.0)
    settings = {"estimands": "ATE", "methods": "sand", "measures": ["risk", "rmst"]}
    result = survive(data, **settings)
    fits = [
        KaplanMeierFitter().fit(own.days, own.died, weights=result.weights.ATE[own.index])
        for _, own in data.groupby("z")
    ]
    # Times are whole days. lifelines misses the last step to zero when weights are fractions.
    rmst = fits[1].predict(np.arange(30)).sum() - fits[0].predict(np.arange(20)).sum()
    np.testing.assert_allclose(result.table.estimate, [-fits[1].predict(30), rmst], rtol=1e-6)
    assert (result.table.status == "ok").all() and warning(result, "Nobody is left at risk")
    # The control arm's curve adds nothing after day 20, to the estimate or to its error.
    control = [
        r.means.query("arm == '0'") for r in (result, survive(data, **settings, horizons=20))
    ]
    np.testing.assert_allclose(*(each[["estimate", "se"]] for each in control), atol=1e-12)
    assert result.curves.query("arm == '0' and time == 30").risk.tolist() == [1]
    with pytest.raises(InputError, match="past the control arm's last follow-up"):
        survive(data.assign(died=data.died.mask(data.index == ends.idxmax(), 0)))


def test_a_missing_code_in_a_durations_own_unit(tmp_path):
    coded, path = DATA.index % 20 == 0, tmp_path / "d.sav"
    data = DATA.assign(days=(DATA.days * 86_400).mask(coded, 99_999_999))
    pyreadstat.write_sav(data, str(path), variable_format={"days": "DTIME12"})
    assert warning(survive(path), "na_values")
    result = survive(path, missing="drop", file_options={"na_values": [99_999_999]})
    assert_same_numbers(result, survive(DATA[~coded]))


def test_a_few_partial_dates_among_digits_are_named():
    a, b = (days.dt.strftime("%Y%m%d").map(int) for days in (START, END))
    data = DATA.assign(a=a, b=b.mask(DATA.index < 3, 20150399))
    with pytest.raises(InputError, match=r"'b'.*20150399.*na_values"):
        survive(data, **DERIVED, file_options={"date_format": "%Y%m%d"})


@pytest.mark.parametrize(
    ("name", "labels", "warns"),
    [
        ("status", {0: "Functioning", 1: "Graft lost"}, False),
        ("death", {0: "Yes", 1: "No"}, True),
        ("death", {0: "No", 1: "Yes"}, False),
        ("alive", {0: "Yes", 1: "No"}, False),
        ("alive", {0: "No", 1: "Yes"}, True),
    ],
)
def test_labels_are_read_with_their_columns_name(name, labels, warns, tmp_path):
    result = survive(labelled(tmp_path, DATA.died, labels, name), event=name)
    assert any("censored=1" in text for text in result.warnings) == warns


def test_loss_to_follow_up_is_doubted_as_a_competing_event(tmp_path):
    how = DATA.how.map({"alive": 0, "died": 1, "moved": 2})
    path = labelled(tmp_path, how, {0: "Alive", 1: "Dead", 2: "Lost to follow-up"})
    assert warning(survive(path, event="status", cause=1), "censored=[0,2]")


@pytest.mark.parametrize(("event", "warns"), [("CNSR == 1", True), ("CNSR == 0", False)])
def test_an_event_that_copies_a_flag_for_censoring(event, warns):
    result = survive(DATA.assign(CNSR=1 - DATA.died), event="e", derive={"e": event})
    assert any("censored=1" in text for text in result.warnings) == warns
