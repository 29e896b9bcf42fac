"""Clues to flags, blocks, strata and summed rows, as they reach a result."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from tests.support import (
    analyse,
    codes,
    patients,
    warning,
)
from wate_dist.analysis.designs.trial import _Allocation, _fit_blocks
from wate_dist.analysis.diagnostics import after_treatment, summaries

DATA = patients().assign(row=np.arange(400), centre=np.arange(400) % 40)


def test_a_blank_flag_is_told_from_an_ordinary_gap():
    data = DATA.assign(flag=np.where(DATA.age > 30, 1, np.nan), gap=DATA.income.mask(DATA.row < 9))
    settings = {"covariates": ["age"], "missing": "drop"}
    shown = analyse(data, balance_covariates=["flag", "gap"], **settings)
    assert "'flag'" in warning(shown, "has just one value")
    chosen = analyse(data, subset="flag == 1 & gap > 2", **settings)
    assert chosen.n_patients == len(data.query("flag == 1 and gap > 2"))


@pytest.mark.parametrize(("surplus", "fits"), [(7, True), (8, False)])
def test_how_far_blocks_may_stray_from_one_ratio(surplus, fits):
    """The statistic is 2 surplus^2 / 4 / (6 + 10) * 4, on one degree of freedom."""
    table = 50 + surplus / 2 * np.array([[1, -1], [-1, 1]])
    assert _fit_blocks([table, 0 * table]) == fits


def test_of_two_columns_like_strata_the_likelier_is_named():
    data = DATA.assign(psu=DATA.row % 2, ward=DATA.row // 40, stratum=DATA.row // 50)
    assert "level of 'stratum'" in warning(analyse(data, cluster="psu"), "recur within")
    uneven = data.assign(area=(DATA.row // 2 + 9 * data.psu * (DATA.row < 90)) // 25)
    assert "level of 'area'" in warning(
        analyse(uneven.drop(columns="stratum"), cluster="psu"), "recur"
    )


def test_a_covariate_that_is_blank_throughout_does_not_change():
    visits = (
        pd.concat([DATA.assign(y=np.nan), DATA]).sort_values("row").rename(columns={"row": "id"})
    )
    visits = visits.reset_index(drop=True).assign(age=lambda own: own.age.mask(own.id < 9))
    assert "outcome_on_last_row" not in codes(analyse(visits, missing="drop"))
    visits["income"] += visits.y.notna()
    assert "row, 'income' can date" in warning(analyse(visits, missing="drop"), "only one of them")


def test_how_far_strata_differ_in_their_labels():
    counts = np.array([[30, 10], [10, 30], [20, 20], [20, 20], [25, 15]])
    groups, labels = (np.repeat(own.ravel(), counts.ravel()) for own in np.indices(counts.shape))
    statistic = chi2_contingency(counts).statistic
    assert summaries._evidence("a", groups, labels) == (False, pytest.approx(statistic / 5))
    assert summaries._evidence("a", groups, np.where(groups < 2, 0, labels)) is None
    assert summaries._evidence("a", groups, 2 * labels + (groups % 2) * (1 - labels)) is None


@pytest.mark.parametrize(("step", "is_warned"), [(1, True), (0.25, False)])
def test_measurements_that_seldom_repeat_are_no_cells(step, is_warned):
    data = DATA.head(100).assign(z=DATA.row % 2, x=DATA.row // 2 * step + (DATA.row == 99))
    assert ("aggregated_rows" in codes(analyse(data, covariates=["x"]))) == is_warned


def test_three_arms_have_more_room_to_stray_from_their_blocks():
    table = 100 / 3 + 2.7 * np.array([[1, -1, 0], [-1, 1, 0]]) * 1.2
    assert _fit_blocks([table]) and not _fit_blocks([table + np.sign(table - 100 / 3)])


def test_a_blank_event_is_no_event():
    flags = pd.Series(["yes", None, "no"])
    assert list(after_treatment._with_event("died", flags, False)) == [True, False, False]


@pytest.mark.parametrize(
    ("counts", "randomized"),
    [
        ([[20, 20, 20, 20]] * 5, [0, 1, 2, 3]),
        ([[20, 20, 20, 0]] * 4 + [[20, 20, 20, 80]], [0, 1, 2]),  # screen failures at one site
        ([[20, 20, 20]] * 5 + [[1, 1, 0]] * 5, [0, 1, 2]),  # strata too small to show an arm
    ],
)
def test_which_other_arms_were_in_the_blocks(counts, randomized):
    strata, arms = (np.repeat(own, np.ravel(counts)) for own in np.indices(np.shape(counts)))
    allocation = _Allocation(np.zeros_like(arms), strata, arms)
    assert list(allocation.arms_with(np.array([0, 1]))) == randomized
