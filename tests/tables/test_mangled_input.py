"""Whatever is typed or saved, the end is a result or an InputError."""

import random
import re
from collections import Counter

import pandas as pd
import pytest

from tests.support import analyse, patients
from wate_dist import InputError

DATA = patients(80).assign(
    day=lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d.age, "D"),
    gap=lambda d: d.income.mask(d.age % 9 == 0),
)
EXPRESSIONS = [
    "age > 40 and site == 'east' or not is.na(gap)",
    "ifelse(site %in% c('east', NA), log(income + 1), -age^2 // 3) <= scale(age, scale=2)",
    "day - '2020-01-05' > year(day) %% 7 | as.Date(day, '%Y') != 2020-02-01 & age in 30:50",
    "round(pmin(gap, 3), 1) == factor(site, levels=['east', 'north', 'west'], labels=[1, 2, 2])",
]
FORMULAS = [
    "(age + site)**2 - 1 + poly(income, 2, raw=True):C(age > 50, Treatment(True))",
    "bs(age, df=4, degree=2) + ns(day, knots=c(18300)) / cr(income, 3) + I(gap * 2)",
    "C(site, [[1, 0], [0, 1], [1, 1]]) + factor(day > '2020-02-20') * center(income)",
]
TOKENS = r"'[^']*'|%\w*%|[\w.]+|[*/<>=!]+|\S"
PIECES = [*re.findall(TOKENS, " ".join(EXPRESSIONS + FORMULAS)), *"`\"'\\~$\0\n{;é²", "1e999", "0"]


def mangle(rng, parts, pieces):
    parts = list(parts)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        place = rng.randrange(len(parts))
        parts[place : place + rng.choice([0, 1, 1, 1, 2])] = rng.choices(
            pieces, k=rng.choice([0, 1, 1])
        )
    return parts


def ending(data, **settings):
    try:
        repr(analyse(data, missing="drop", estimands="ATO", methods="sand", **settings))
    except InputError as error:
        assert not re.search("[\x00-\x1f]", str(error))
        return "refused"
    return "result"


@pytest.mark.slow
@pytest.mark.parametrize("key", ["subset", "derive", "propensity"])
def test_expressions(key, count=1200):
    rng, endings = random.Random(key), Counter()
    for _ in range(count):
        original = rng.choice(FORMULAS if key == "propensity" else EXPRESSIONS)
        text = " ".join(mangle(rng, re.findall(TOKENS, original), PIECES))
        derived = {"derive": {"v": text}, "covariates": ["v"]}
        print(text)
        endings[ending(DATA, **(derived if key == "derive" else {key: text}))] += 1
    assert min(endings["result"], endings["refused"]) > 25


@pytest.mark.slow
def test_text_files(tmp_path, count=600):
    rng, endings, path = random.Random(0), Counter(), tmp_path / "data.csv"
    originals = [
        DATA.to_csv(index=False).encode(),
        DATA.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y").encode("utf-16"),
        DATA.to_csv(sep=" ", quoting=2, index_label=False).encode(),
    ]
    pieces = [
        *(bytes([b]) for b in b'",;\t \n\r\0\x1a\xff\xe9.-9\\'),
        b"NA",
        b"1e999",
        b"\xef\xbb\xbf",
    ]
    for _ in range(count):
        original = rng.choice(originals)
        cut = rng.choice([60, len(original)])  # often in the header
        head = mangle(rng, (bytes([b]) for b in original[:cut]), pieces)
        path.write_bytes(b"".join(head) + original[cut : rng.choice([None, None, 99])])
        endings[ending(path, covariates=["age", "day", "site"])] += 1
    assert min(endings["result"], endings["refused"]) > 100
