"""Behaviour that changes no ordinary result, and so that no other test would miss."""

import numpy as np
import pandas as pd

from tests.support import analyse, codes, patients, quietly, warning
from wate_dist import estimate_survival, run_study
from wate_dist.analysis.pooling import _distinct
from wate_dist.errors import Diagnostic
from wate_dist.reporting.render.latex import to_latex
from wate_dist.reporting.render.table import ReportTable

DATA = patients()


def test_a_blank_flag_outside_the_subset_does_not_stop_a_target():
    study = DATA.assign(old=1.0 * (DATA.age > 50))
    target = patients(seed=1).assign(old=lambda own: np.where(own.age > 50, 1, np.nan))
    settings = {"covariates": ["income", "old"], "subset": "age > 50"}
    found = analyse(study, target=target, **settings).table
    pd.testing.assert_frame_equal(found, analyse(study, target=target.fillna(0), **settings).table)


def test_a_trial_with_late_entry_says_that_it_is_unadjusted():
    data = DATA.assign(time=DATA.y + 1, event=DATA.index % 3 > 0, entry=DATA.index % 2 / 2)
    settings = {"randomization": "simple", "entry": "entry", "horizons": 8}
    result = quietly(estimate_survival, data, "z", "time", "event", ["age"], **settings)
    assert "unadjusted" in warning(result, "covariates has no effect")


def test_a_warning_of_later_imputations_is_given_once():
    second, third = (Diagnostic("few_events", f"There are {n}.", "y") for n in (3, 4))
    assert _distinct([[], [second], [third]]) == [second]


def test_a_tab_between_fields_leaves_the_point_as_the_decimal_mark(tmp_path):
    data = DATA.assign(income=DATA.income + 1.001)
    data.assign(y=data.y.round(), income=data.income.map("{:.3f}".format)).to_csv(
        tmp_path / "a.txt", sep="\t", index=False
    )
    found, expected = analyse(tmp_path / "a.txt"), analyse(data.assign(y=data.y.round()))
    assert codes(found) == codes(expected)
    pd.testing.assert_frame_equal(found.table_one(), expected.table_one())


def test_a_long_table_has_its_footnote_at_the_end():
    text = pd.DataFrame({"row": [f"Row {j}" for j in range(200)], "n": "1"})
    floats = to_latex(ReportTable("long", "Long.", text, text, 1, "A note.")).split("begin{table}")
    assert len(floats) > 2 and [own for own in floats if "A note." in own] == floats[-1:]


def generate(rng, n, shifts):
    return pd.DataFrame({"y": rng.normal(shifts[0, 1], size=n)})


def mean(data, seed):
    return {"estimand": "ATE", "method": "t", "estimate": data.y.mean(), "se": data.y.sem()}


def test_a_parameter_may_have_keys_that_json_cannot_hold():
    settings = {"sample_size": 20, "replicates": 4, "backend": "serial", "truth": {"ATE": 2.0}}
    study = run_study(
        generate, parameters={"shifts": {(0, 1): 2.0}}, analyses={"mean": mean}, **settings
    )
    assert study.summary["n_used"].tolist() == [4]


def test_the_beta_weights_begin_with_the_ate():
    found = analyse(DATA, estimands=["ATB(1)", "ATE"], methods="sand").table["estimate"]
    np.testing.assert_allclose(*found)
