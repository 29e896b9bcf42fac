"""Data sets that were imputed elsewhere."""

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, assert_same_numbers, followed, survive
from wate_dist import InputError

WHOLE = followed(500).assign(clinic=np.arange(500) // 10)
UNKNOWN = WHOLE.index % 4 == 0
RNG = np.random.default_rng(0)
TABLES = [WHOLE.assign(income=WHOLE.income + UNKNOWN * RNG.normal(size=500)) for _ in range(4)]


def stack(tables, start=1, name="m"):
    return pd.concat([t.assign(**{name: m}) for m, t in enumerate(tables, start)])


@pytest.mark.parametrize("name", ["m", ".imp"])
@pytest.mark.parametrize(
    "first", [[], [WHOLE.income.mask(UNKNOWN)], [WHOLE.income.mask(UNKNOWN, -9)]], ids=len
)
def test_number_0_is_left_out_only_if_it_is_the_original(first, name):
    long = stack([*(WHOLE.assign(income=income) for income in first), *TABLES], 0, name)
    result = analyse(long, imputation_column=name, estimands="ATE")
    expected = np.mean([analyse(table, estimands="ATE").table.estimate[0] for table in TABLES])
    assert (result.imputation.count, result.table.estimate[0]) == (4, pytest.approx(expected))


@pytest.mark.parametrize("count", [2, 4])
def test_an_original_under_another_number_is_refused(count):
    long = stack([WHOLE.assign(income=WHOLE.income.mask(UNKNOWN)), *TABLES[:count]])
    with pytest.raises(InputError, match="number them 0"):
        analyse(long, imputation_column="m", missing="drop")


@pytest.mark.parametrize("run", [analyse, survive])
@pytest.mark.parametrize("cluster", [None, "clinic"])
@pytest.mark.parametrize(
    "settings",
    [
        {"by": "rich", "derive": {"rich": "income > 4"}},
        {"subset": "income > 5"},
        {"by": "rich", "derive": {"rich": "income > 5"}, "subset": "income > 4.2"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_subgroups_and_subsets_may_use_an_imputed_column(run, cluster, settings):
    # The longest time is of a patient who is in some data sets' subgroup, and not in the others'.
    longest = WHOLE.index == 0
    tables = [
        t.assign(days=t.days.mask(longest, 170), income=t.income.mask(longest, 3 + 3 * (m % 2)))
        for m, t in enumerate(TABLES)
    ]
    settings = settings | {"cluster": cluster, "estimands": "ATO", "methods": "sand"}
    settings |= {"horizons": 15, "measures": "risk"} if run is survive else {}
    result = run(stack(tables), imputation_column="m", **settings)
    each = [run(table, **settings).table for table in tables]
    q = np.array([table.estimate for table in each])
    variance = np.mean([table.se**2 for table in each], axis=0) + 1.25 * q.var(axis=0, ddof=1)
    np.testing.assert_allclose(result.table.estimate, q.mean(axis=0))
    np.testing.assert_allclose(result.table.se, np.sqrt(variance))
    assert sum(result.arms.values()) + sum(result.excluded.values()) == 500
    assert len(result.baseline) and "Pooled over 4" in repr(result)
    assert run is analyse or result.curves.risk.between(0, 1).all()


@pytest.mark.parametrize("cluster", [None, "site"])
def test_identical_data_sets_have_no_missing_information(cluster):
    data = WHOLE.assign(y=np.exp(WHOLE.y / 1.5))
    settings = {"covariates": ["age"], "methods": ["jack", "jack_skew"], "cluster": cluster}
    result = analyse(stack([data] * 20), imputation_column="m", **settings)
    alone = analyse(data, **settings)
    assert (result.imputation.information.fraction_missing == 0).all()
    assert not [text for text in result.warnings if "information is missing" in text]
    assert_same_numbers(result, alone)
    limits = [each.table.query("method == 'jack_skew'").ci_high for each in (result, alone)]
    np.testing.assert_allclose(*limits)


def test_warnings_about_columns_that_differ_in_a_digit_stay_apart():
    rare = np.where(WHOLE.index == WHOLE.z.idxmax(), "rare", "usual")
    long = stack([table.assign(dx1=rare, dx2=np.roll(rare, 1)) for table in TABLES])
    result = analyse(long, imputation_column="m", covariates=["income", "dx1", "dx2"])
    about = [text[:8] for text in result.warnings if "one arm only" in text]
    assert about == ["In 'dx1'", "In 'dx2'"]
    assert sum("shows separation" in text for text in result.warnings) == 1


def test_data_sets_of_four_rows_are_whole_and_of_three_are_not():
    with pytest.raises(InputError, match="two or more whole data sets"):
        analyse(stack([WHOLE[:3], WHOLE[:9]]), imputation_column="m")
    with pytest.raises(InputError, match="different numbers of rows: 4, 9"):
        analyse(stack([WHOLE[:9], WHOLE[:4]]), imputation_column="m")


def test_a_doubt_that_only_the_last_data_set_raises_is_told():
    tables = [each.assign(other=RNG.normal(size=500)) for each in TABLES[:3]]
    tables[-1]["other"] = 2 * WHOLE.age
    result = analyse(stack(tables), imputation_column="m", covariates=["age", "other"])
    assert any("'other'" in text for text in result.warnings)


def test_a_survey_that_was_imputed_has_barnard_and_rubins_intervals():
    tables = [each.assign(h=each.clinic % 2) for each in TABLES]
    text = analyse(stack(tables), imputation_column="m", strata="h").methods_text()
    assert "t intervals with Barnard and Rubin's" in text


def test_a_derived_treatment_gives_no_count_of_imputed_values():
    original = WHOLE.assign(income=WHOLE.income.mask(UNKNOWN))
    data = stack([original, *TABLES[:2]], start=0)
    derived = analyse(data, imputation_column="m", derive={"arm": "z"}, treatment="arm")
    assert derived.imputation.imputed == {}
