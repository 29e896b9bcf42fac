"""An estimand whose arms describe different populations, added from one file."""

import runpy

import numpy as np
import pytest
import statsmodels.api as sm

from tests.support import ROOT, analyse, patients
from wate_dist import InputError, run_study, simulate
from wate_dist.stats.estimands import TILTS
from wate_dist.stats.tilts import Tilt

DATA = patients(200)
SETTINGS = {"estimands": "MWATC", "estimator": "hajek", "covariates": ["age", "income"]}


@pytest.fixture(autouse=True)
def toy():
    runpy.run_path(ROOT / "docs" / "examples" / "matched_controls.py")
    yield
    del TILTS["MWATC"]


def from_the_definition(data, columns, case):
    x = sm.add_constant(data[columns].to_numpy())
    z, y = data.z.to_numpy(), data.y.to_numpy()
    e = sm.GLM(z, x, sm.families.Binomial(), var_weights=case).fit(tol=1e-13).mu
    treated = z * (1 - e) * np.minimum(e, 1 - e) / e
    return np.average(y, weights=case * treated) - np.average(y, weights=case * (1 - z))


def test_its_estimate_errors_and_words():
    def at(case):
        return from_the_definition(DATA, SETTINGS["covariates"], case)

    result = analyse(DATA, **SETTINGS, methods=["sand", "boot1"], resamples=300)
    slopes = [(at(1 + step) - at(1 - step)) / 2e-4 for step in 1e-4 * np.eye(len(DATA))]
    sand, boot = result.table.se
    np.testing.assert_allclose(result.table.estimate, at(np.ones(len(DATA))), rtol=1e-6)
    assert sand == pytest.approx(np.linalg.norm(slopes), rel=1e-5)
    assert boot == pytest.approx(sand, rel=0.15)  # 3.7 Monte Carlo errors
    assert "different_populations" in set(result.diagnostics.code)
    assert "1 - e in the controls, and that times" in result.methods_text()


def test_what_needs_an_outcome_model_is_refused():
    with pytest.raises(InputError, match=r"MWATC is defined with weights only.*Use ATM"):
        analyse(DATA, estimands="MWATC")
    with pytest.raises(InputError, match="MWATC has none"):
        analyse(DATA, estimands="MWATC", methods="wb_rad1")


def test_only_the_two_arms_can_have_populations_of_their_own(monkeypatch):
    with pytest.raises(InputError, match="MWATC is defined for two arms"):
        analyse(DATA, **SETTINGS, treatment="site", reference="east", treated="west")
    monkeypatch.setattr(type(TILTS["MWATC"]), "other_populations", lambda _: {-1: TILTS["ATC"]})
    with pytest.raises(InputError, match="the treated 0 and the controls 1"):
        analyse(DATA, **SETTINGS)


@pytest.mark.slow
def test_a_study_has_its_truth():
    settings = {"effects": "homogeneous", "specifications": "both_correct", "backend": "serial"}
    study = run_study("model2", estimands="MWATC", methods="sand", replicates=60, **settings)
    large = simulate("model2", 200_000, effect="homogeneous")
    columns = [f"x{k}" for k in range(1, 8)]
    direct = analyse(large, **SETTINGS | {"covariates": columns}, methods="sand").table.iloc[0]
    (row,) = study.summary.itertuples()
    assert abs(row.truth - 4) > 10 * direct.se
    assert row.truth == pytest.approx(direct.estimate, abs=4 * direct.se)
    assert abs(row.bias) < 4 * row.bias_mcse


class OfTwoPopulations(Tilt):
    def g(self, e):
        return e[0] * e[1]

    def gradient(self, e):
        return e[::-1]

    def other_populations(self):
        return {0: TILTS["ATT"]}


def test_a_tilt_of_two_populations_is_for_two_arms_that_it_treats_unlike():
    tilt = OfTwoPopulations("mine")
    assert (tilt.two_arms_only, tilt.is_symmetric) == (True, False)
    assert (tilt.words.function, tilt.words.instead) == (
        "a function of our own",
        "another estimand",
    )
