"""Dates are a type of their own."""

import datetime

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, assert_same_numbers, patients, warning
from wate_dist import InputError

DATA = patients(300)
DAYS = pd.Series(np.arange(300) * 37 % 700)
VISIT = pd.Timestamp("2018-01-01") + pd.to_timedelta(DAYS, "D")
LATE = VISIT >= "2018-10-15"
FORMS = {
    "timestamps": VISIT,
    "nanoseconds": VISIT.astype("datetime64[ns]"),
    "a time zone": VISIT.dt.tz_localize("Asia/Tokyo"),
    "date objects": VISIT.dt.date,
    "Arrow dates": VISIT.dt.date.astype("date32[pyarrow]"),
    "periods": VISIT.dt.to_period("D"),
    **{
        pattern: VISIT.dt.strftime(pattern)
        for pattern in (
            *("%Y-%m-%d", "%Y/%m/%d", "%Y-%m-%dT%H:%M:%S+09:00", "%d/%m/%Y", "%m/%d/%Y 12:00 AM"),
            *("%d.%m.%Y", "%d%b%Y:%H:%M:%S", "%B %d, %Y"),
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_compares_and_subtracts(form):
    result = analyse(
        DATA.assign(visit=FORMS[form]),
        covariates=["age", "visit"],
        outcome="v",
        derive={"v": "y * (visit - '2018-01-01')"},
        subset='visit >= "2018-10-15"',
    )
    by_hand = DATA.assign(days=DAYS, y=DATA.y * DAYS)[LATE]
    assert_same_numbers(result, analyse(by_hand, covariates=["age", "days"]))


@pytest.mark.parametrize(
    "subset",
    [
        "visit >= 2018-10-15",
        "'14 Oct 2018' < visit",
        "visit + 1 > as.Date('2018-10-15')",
        "as.Date(digits, '%Y%m%d') >= '2018-10-15'",
        "ifelse(year(visit) == 2019, '2030-01-01', visit) >= '2018-10-15'",
        "pmax(visit, '2018-10-14') != '2018-10-14'",
        "as.numeric(visit) >= 17819",
    ],
)
def test_ways_to_write_a_date(subset):
    table = DATA.assign(visit=VISIT, digits=VISIT.dt.strftime("%Y%m%d").astype(int))
    assert_same_numbers(analyse(table, subset=subset), analyse(DATA[LATE]))


@pytest.mark.parametrize(
    ("subset", "pattern"),
    [
        ("visit >= 2018", "visit is a date, but 2018 is a number"),
        ("visit >= 2018 - 10 - 15", "visit is a date"),
        ("age < visit + 1", "is a date, but age is a number"),
        ("age > 2018-10-15", "is a date, but age is a number"),
        ("visit in [17819]", "visit is a date"),
        ("2020 - visit > 1", "cannot be taken from the number"),
        ("visit > 03/04/2019", "day/month or month/day.*date_format"),
        ("visit > '2019-02-30'", "'2019-02-30' cannot be read as a date"),
        ("visit", "must be a condition"),
    ],
)
def test_refusals(subset, pattern):
    with pytest.raises(InputError, match=pattern):
        analyse(DATA.assign(visit=VISIT), subset=subset)


@pytest.mark.parametrize(
    ("pattern", "key", "words"),
    [
        ("%d/%m/%Y", "dmy", "could be day/month or month/day.*date_format=dmy"),
        ("%m-%d-%Y", "mdy", "could be day/month or month/day"),
        ("%d/%m/%y", "%d/%m/%y", "cannot be read as a date.*date_format"),
    ],
)
def test_an_ambiguous_spelling_names_the_key(pattern, key, words):
    visit = VISIT.map(lambda day: day.replace(day=day.day % 12 + 1))
    table, settings = DATA.assign(visit=visit.dt.strftime(pattern)), {"covariates": ["visit"]}
    for use in (settings, {"subset": "visit > '2018-10-15'"}):
        with pytest.raises(InputError, match=f"'visit'.*{words}"):
            analyse(table, **use)
    result = analyse(table, **settings, file_options={"date_format": key})
    assert_same_numbers(result, analyse(DATA.assign(visit=visit), **settings))


def test_a_bad_date_matters_only_where_it_is_used():
    table = DATA.assign(
        visit=VISIT.astype(str).mask(DATA.index == 0, "2019-02-30"), first=DATA.index == 0
    )
    with pytest.raises(InputError, match="'2019-02-30' cannot be read as a date like the others"):
        analyse(table, covariates=["visit"])
    expected = analyse(DATA.assign(visit=VISIT)[1:], covariates=["visit"])
    assert_same_numbers(analyse(table, covariates=["visit"], subset="not first"), expected)


def test_an_open_ended_date():
    table = DATA.assign(end=VISIT.dt.date.mask(DATA.index < 5, datetime.date(9999, 12, 31)))
    assert "na_values" in warning(analyse(table, covariates=["end"]), "9999-12-31 in 5 rows")
    assert not analyse(table, subset="end >= '2018-10-15'").warnings
    dropped = {"missing": "drop", "file_options": {"na_values": ["31/12/9999"]}}
    assert analyse(table, covariates=["end"], **dropped).excluded == {"incomplete": 5}


def test_a_day_beside_times_of_day():
    table = DATA.assign(visit=VISIT + pd.Timedelta(hours=9))
    day = table.visit.dt.date[100]
    assert "as.Date(visit)" in warning(analyse(table, subset=f"visit <= '{day}'"), "midnight")
    whole = analyse(table, subset=f"as.Date(visit) <= '{day}'")
    assert_same_numbers(whole, analyse(DATA[table.visit.dt.date <= day]))


@pytest.mark.parametrize("pattern", ["%m%d%Y", "%d%m%Y", "%y%m%d"])
def test_digits_that_have_lost_a_leading_zero(pattern):
    visit = VISIT - pd.Timedelta(days=6500)
    table = DATA.assign(d=visit.dt.strftime(pattern).astype(int))
    expected = analyse(DATA.assign(d=DAYS), covariates=["d"])
    by_key = analyse(table, covariates=["d"], file_options={"date_format": pattern})
    derived = analyse(table, covariates=["v"], derive={"v": f"as.Date(d, '{pattern}')"})
    for result in (by_key, derived):
        assert_same_numbers(result, expected)


def test_doubts_about_dates_that_a_pattern_gave():
    table = DATA.assign(end=np.where(DATA.index < 2, 99991231, 20200101 + DATA.index % 9))
    assert warning(analyse(table, propensity="as.Date(end, '%Y%m%d')"), "9999-12-31 in 2 rows")
    born = DATA.assign(born=[f"01/02/{60 + i % 20}" for i in DATA.index])
    result = analyse(born, covariates=["born"], file_options={"date_format": "%d/%m/%y"})
    assert "135 rows" in warning(result, "in the future")


@pytest.mark.parametrize("form", [pd.Series, lambda times: times.astype(str)])
def test_times_keep_their_own_clock_across_daylight_saving(form):
    times = (VISIT + pd.Timedelta("30min")).dt.tz_localize("Europe/Berlin")
    table = DATA.assign(t=form(times), utc=times.dt.tz_convert("UTC"), day=VISIT)
    result = analyse(table, subset="as.Date(t) == day & t == utc & t >= '2018-10-15'")
    assert_same_numbers(result, analyse(DATA[LATE]))


def test_a_missing_date_is_matched_on_its_own_clock():
    visit = (VISIT + pd.Timedelta(hours=2)).dt.tz_localize("Asia/Tokyo")
    for code in ("2018-01-01", "2018-01-01 02:00"):
        options = {"file_options": {"na_values": {"visit": [code]}}, "missing": "drop"}
        result = analyse(DATA.assign(visit=visit), covariates=["visit"], **options)
        assert result.excluded == {"incomplete": 1}
