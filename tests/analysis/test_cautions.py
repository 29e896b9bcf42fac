"""An interval that cannot be trusted says so."""

import numpy as np
import pytest

from tests.support import analyse, patients, warning
from wate_dist import Estimand, InputError

DATA = patients(800)
ROW = np.arange(800)


@pytest.mark.parametrize(
    ("data", "cluster", "words"),
    [
        (DATA.assign(id=ROW % 40, z=ROW % 40 < 2), "id", "treated arm's 2 clusters count as 2.0"),
        (DATA.assign(id=np.minimum(ROW, 400)), "id", "Few effective clusters"),
        (DATA.assign(z=ROW < 15), None, "treated arm's 15 rows count as"),
        (DATA.assign(z=ROW >= 15), None, "control arm's 15 rows count as"),
    ],
)
def test_few_effective_units(data, cluster, words):
    assert "too narrow" in warning(analyse(data, cluster=cluster, estimands="ATO"), words)


def test_few_patients_for_each_coefficient():
    def codes(treated, **settings):
        result = analyse(DATA.assign(z=treated > ROW), covariates=["age", "income"], **settings)
        return list(result.diagnostics["code"])

    assert "few_per_coefficient" in codes(8)
    assert "few_per_coefficient" not in codes(9)
    assert "few_per_coefficient" not in codes(8, methods="boot1")


def test_enough_units_and_a_dominant_sample_weight():
    data = DATA.assign(id=ROW % 60, w=np.where(ROW == 0, 500, 1))
    assert not analyse(data, cluster="id").warnings
    assert warning(analyse(data, sample_weights="w"), "Few effective rows")


def test_supplied_scores():
    data = DATA.assign(e=analyse(DATA).propensity, coin=0.5)
    result = analyse(data, propensity_scores="e", estimands=["ATE", "ATT"])
    assert "intervals for ATT can" in warning(result, "If they were estimated")
    assert not analyse(data, propensity_scores="e", estimands="ATE").warnings
    assert list(analyse(data, propensity_scores="coin").diagnostics.code) == ["imbalance"]


def test_a_jump_in_a_tilting_function():
    e = np.sort(analyse(DATA).propensity)
    on_a_row, beside_it = (
        analyse(DATA, estimands=Estimand("cut", lambda s, at=at: s > at), methods="sand")
        for at in (e[200] + 1e-9, (e[200] + e[201]) / 2)
    )
    assert "trim" in warning(on_a_row, f"jumps at a score of {e[200]:.3g}")
    assert on_a_row.table.se[0] == pytest.approx(beside_it.table.se[0])
    steep = Estimand("steep", lambda s: 1 / (1 + np.exp(200 * (0.4 - s))))
    assert not analyse(DATA, estimands=[steep, np.sqrt, "ATTZ(500)", "ATM"]).warnings


@pytest.mark.parametrize("size", [1e-160, 1e-200])
def test_a_standard_error_that_underflows(size):
    result = analyse(DATA.assign(y=DATA.y * size), methods=["sand", "jack", "boot1"])
    assert set(result.table.status) == {"zero_se"}
    assert result.table.se.isna().all()
    assert "rescale" in warning(result, "sand gave no standard error")


@pytest.mark.parametrize(
    "estimands",
    [
        [Estimand("ATB(3)", np.sqrt), "ATB(3)"],
        ["ATB(3)", Estimand("ATB(3)", np.sqrt)],
        [Estimand("unweighted", np.sqrt)],
        [Estimand("covariate", np.sqrt)],
    ],
)
def test_a_name_that_is_taken(estimands):
    with pytest.raises(InputError, match="is taken"):
        analyse(DATA, estimands=estimands)


@pytest.mark.parametrize(
    ("score", "rows", "warns"), [(0.019, 41, True), (0.021, 41, False), (0.019, 40, False)]
)
def test_scores_are_extreme_if_over_a_twentieth_are_within_a_fiftieth_of_0(score, rows, warns):
    is_low = DATA.index.isin(DATA.index[DATA.z == 0][:rows])
    data = DATA.assign(e=np.where(is_low, score, 0.5))
    result = analyse(data, propensity_scores="e", estimands="ATE")
    assert any(f"covers {rows} rows with scores" in text for text in result.warnings) == warns
