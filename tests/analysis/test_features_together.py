"""Seeded draws that cross `derive`, `subset`, `missing`, `by`, `sample_weights` and `cluster`."""

import itertools

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, assert_same_numbers, patients

# Each with the same in pandas. `coded` has 999s, `blank` has missing values, and `both` has both.
EXPRESSIONS = {
    "ifelse(coded == 999, NA, coded)": lambda d: d.coded.mask(d.coded == 999),
    "ifelse(both == 999, NA, both)": lambda d: d.both.mask(d.both == 999),
    "ifelse(coded == 999, NA, ifelse(coded > 27, 'high', 'low'))": lambda d: (
        (d.coded > 27).map({True: "high", False: "low"}).mask(d.coded == 999)
    ),
    "log(zeros)": lambda d: np.log(d.zeros.mask(d.zeros == 0)),
    "ifelse(is.na(blank), 0, blank)": lambda d: d.blank.fillna(0),
    "is.na(blank)": lambda d: 1.0 * d.blank.isna(),
    "scale(age) > 0.5": lambda d: 1.0 * ((d.age - d.age.mean()) / d.age.std() > 0.5),
    "age * zeros": lambda d: d.age * d.zeros,
    "sqrt(blank)": lambda d: np.sqrt(d.blank),
}
SETTINGS = {
    "subset": [None, "age > 30"],
    "missing": ["drop", "impute"],
    "by": [None, "sex"],
    "sample_weights": [None, "w"],
    "cluster": [None, "clinic"],
}
CROSSED = [dict(zip(SETTINGS, own, strict=True)) for own in itertools.product(*SETTINGS.values())]


def draw(rng):
    data = patients(n := 500, seed=rng.integers(1000))
    x = (27 + data.y / 3 + rng.normal(0, 3, n)).round(1)
    coded, blank, other = rng.random((3, n)) < 0.12
    sex = rng.choice(["f", "m"], n)
    return data.assign(
        coded=x.mask(coded, 999),
        blank=x.mask(blank),
        both=x.mask(coded, 999).mask(blank),
        zeros=x.mask(coded, 0),
        income=data.income.mask(other & (rng.random() < 0.5)),
        sex=sex,
        w=rng.uniform(1, 2, n) * np.where(sex == "f", 5, 1),
        clinic=rng.integers(40, size=n),
    ).set_axis(rng.permutation(n) + 1000)


def difference_in_means(data, weights):
    analysed = weights.notna()
    control, treated = (
        np.average(data.y[rows], weights=weights[rows])
        for rows in (analysed & (data.z == arm) for arm in (0, 1))
    )
    return treated - control


@pytest.mark.parametrize("seed", range(3 * len(CROSSED)))
@pytest.mark.slow
def test_expressions_and_weights(seed):
    rng, settings = np.random.default_rng(seed), dict(CROSSED[seed % len(CROSSED)])
    data, expression = draw(rng), str(rng.choice(list(EXPRESSIONS)))
    imputing = settings["missing"] == "impute"
    settings |= {"covariates": ["age", "g", "income"], "estimator": "hajek", "methods": "sand"}
    settings |= {"estimands": str(rng.choice(["ATE", "ATT", "ATO"]))}
    settings |= {"imputations": 3} if imputing else {}
    result = analyse(data, derive={"g": expression}, **settings)

    prepared = data.assign(g=EXPRESSIONS[expression](data))
    prepared = prepared.query(subset) if (subset := settings.pop("subset")) else prepared
    expected = analyse(prepared, **settings)
    if imputing and expression == "sqrt(blank)":
        # Here the column is imputed and its root taken, so the two are different random draws.
        assert (abs(result.table.estimate - expected.table.estimate) < expected.table.se).all()
    else:
        assert_same_numbers(result, expected)
        assert_same_numbers(result.overall or result, expected.overall or expected)
        pd.testing.assert_frame_equal(result.table_one(), expected.table_one())

    # Weights that are averaged over imputations give the mean of the estimates only nearly.
    allowed = 0.05 * result.table.se.min() if result.imputation else 1e-9
    weights, whole = result.weights.iloc[:, 0], result.overall or result
    groups = [data.sex == level for level in result.subgroups] or [data.z >= 0]
    found = [difference_in_means(data, weights.where(rows)) for rows in groups]
    np.testing.assert_allclose(found, result.table.estimate, rtol=0, atol=allowed)
    overall = difference_in_means(data, whole.weights.iloc[:, 0])
    assert overall == pytest.approx(whole.table.estimate[0], abs=allowed)
    if settings["estimands"] == "ATT" and settings["sample_weights"]:
        assert np.ptp((weights / data.w)[data.z == 1].dropna()) < 1e-9
