"""Rows that are not one patient each, followed from time 0."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from causaldata import nhefs_complete
from lifelines import datasets

from tests.support import analyse, followed, quietly, survive, warning
from wate_dist import weigh

RNG = np.random.default_rng(0)
DATA = followed(300).assign(code=[f"P{i:03}" for i in range(300)], sex=RNG.integers(2, size=300))
SEVERAL = "several rows each"


def doubts(result):
    signs = (SEVERAL, "(start, stop]", "time of entry", "stacked")
    return [text for text in result.warnings if any(sign in text for sign in signs)]


def stacked(name, change, count=3):
    parts = [change(DATA).assign(**{name: k + 1}) for k in range(count)]
    return pd.concat(parts, ignore_index=True)


def imputed(data):
    return data.assign(income=data.income + (data.index % 3 == 0) * RNG.normal(size=300))


def visited(data):
    return data.assign(y=data.y + RNG.normal(size=300), days=RNG.permutation(data.days))


WRITERS = {
    "csv": lambda data, path: data.to_csv(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": lambda data, path: data.to_excel(path, index=False),
    "dta": lambda data, path: data.to_stata(path, write_index=False),
    "sav": lambda data, path: pyreadstat.write_sav(data, str(path)),
    "xpt": lambda data, path: pyreadstat.write_xport(data, str(path)),
    "rds": lambda data, path: rdata.write_rds(path, data.astype({"code": object, "site": object})),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_stacked_imputations_under_any_name_in_any_format(suffix, tmp_path):
    long = stacked("draw", imputed).drop(columns="how").sample(frac=1, random_state=0)
    WRITERS[suffix](long.reset_index(drop=True), path := tmp_path / f"long.{suffix}")
    text = warning(analyse(path), SEVERAL)
    assert "'code'" in text and "imputation_column=draw" in text
    assert not doubts(analyse(path, imputation_column="draw"))
    assert not doubts(analyse(path, subset="draw == 2"))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (stacked("draw", imputed).drop(columns="code"), "imputation_column=draw"),
        (stacked("draw", imputed).drop(columns=["code", "draw"]), "choose one with subset"),
        (pd.concat([imputed(DATA)] * 2).drop(columns="code"), "the index"),
        (stacked("visit", visited).sample(frac=0.7, random_state=0), "id=code"),
        (stacked("visit", lambda d: visited(imputed(d))), "subset='visit == ...'"),
        (pd.concat([DATA, DATA[:30]], ignore_index=True), "'code'"),
    ],
)
def test_repeated_patients_are_found_from_the_data(data, words):
    assert words in warning(analyse(data), SEVERAL)
    assert warning(survive(data), SEVERAL)
    assert warning(quietly(weigh, data, "z", ["age", "income", "site"]), SEVERAL)


@pytest.mark.parametrize("name", ["code", "PatientID"])
def test_a_treatment_that_changes_between_visits(name):
    def switched(data):
        return visited(data).assign(z=data.z ^ (RNG.random(300) < 0.2))

    data = stacked("visit", switched).rename(columns={"code": name})
    assert f"id={name}" in warning(analyse(data), SEVERAL)


def test_clusters_allow_for_visits_but_not_for_endpoints_or_imputations():
    assert not doubts(analyse(stacked("visit", visited), cluster="code"))
    assert "PARAMCD" in warning(survive(stacked("PARAMCD", visited), cluster="code"), SEVERAL)
    assert "=draw" in warning(analyse(stacked("draw", imputed), cluster="code"), SEVERAL)


@pytest.mark.parametrize(
    ("change", "settings"),
    [
        (lambda d: d, {}),
        (lambda d: d, {"cluster": "id"}),
        (lambda d: d, {"time": "t", "derive": {"t": "stop - start"}}),
        (lambda d: d, {"time": "t", "derive": {"t": "stop / 2"}}),
        (lambda d: d.rename(columns={"start": "a", "id": "b"}), {}),
        (lambda d: d.rename(columns={"start": "a"}).sample(frac=1), {"cluster": "id"}),
    ],
)
def test_the_stanford_heart_data(change, settings):
    roles = {"treatment": "transplant", "time": "stop", "event": "event", "horizons": None}
    data = change(datasets.load_stanford_heart_transplants())
    (text,) = doubts(survive(data, **roles | settings, covariates=["age", "surgery"]))
    assert "(start, stop]" in text


@pytest.mark.parametrize("name", ["_t0", "entry", "days_at_entry", "time_in"])
def test_late_entry(name):
    data = DATA.assign(**{name: np.floor(DATA.days * RNG.random(300) * (DATA.index % 2))})
    assert f"days - {name}" in warning(survive(data), "time of entry")
    assert not doubts(survive(data, time="t", derive={"t": f"days - {name}"}, horizons=10))
    assert not doubts(survive(data, subset=f"{name} == 0"))
    assert not doubts(survive(data, numeric=[name]))


def matched(data):
    twins = data.assign(z=1 - data.z, y=RNG.permutation(data.y), days=RNG.permutation(data.days))
    return pd.concat([data, twins], ignore_index=True).rename(columns={"code": "pair"})


@pytest.mark.parametrize(
    ("data", "covariates"),
    [
        (DATA, ["age", "sex"]),
        (DATA.assign(born=2020 - DATA.age), ["age"]),
        (DATA.assign(born=2020 - DATA.age), ["age", "sex"]),
        (DATA.assign(hospital=DATA.index // 6, beds=DATA.index // 6 * 7 % 50), ["beds", "age"]),
        (DATA.assign(id=DATA.groupby("site").cumcount()), ["age", "income"]),
        (DATA.assign(id=DATA.groupby("z").cumcount()), ["age", "income"]),
        (DATA.assign(weight=1 + DATA.z + DATA.age / 7), ["age"]),
        (DATA.assign(dose=DATA.z * RNG.integers(1, 40, 300)), ["sex"]),
        (DATA.assign(_t0=0, _Imputation_=1), ["age"]),
        (DATA.assign(progressed=np.minimum(DATA.days, RNG.integers(1, 60, 300))), ["age"]),
        (DATA.sort_values(["z", "age"]).assign(half=np.arange(300) % 2), ["age"]),
        (pd.concat([DATA, followed(300, seed=5)]), ["age", "income"]),
        (matched(DATA), ["age", "sex", "site"]),
        (followed(20_000), ["age", "site"]),
    ],
)
def test_ordinary_tables_raise_no_doubt(data, covariates):
    settings = {"covariates": covariates, "estimands": "ATO", "methods": "sand"}
    assert not doubts(analyse(data, **settings)) + doubts(survive(data, **settings))


@pytest.mark.parametrize("outcome", ["wt82_71", "death"])
@pytest.mark.parametrize("covariates", [["age", "sex", "wt71"], ["age", "sex", "race"]])
def test_copies_with_no_id_are_told_from_patients_who_tie(covariates, outcome):
    once = nhefs_complete.load_pandas().data[["qsmk", outcome, *covariates]]
    settings = {"treatment": "qsmk", "outcome": outcome, "covariates": covariates}
    assert not doubts(analyse(once, **settings))
    for copies in (2, 3):
        shuffled = pd.concat([once] * copies).sample(frac=1, random_state=0, ignore_index=True)
        assert warning(analyse(shuffled, **settings), SEVERAL)
