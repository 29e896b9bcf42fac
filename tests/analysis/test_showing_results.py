"""What a result shows in a notebook, in its plots and in its tables."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import wate_dist
from tests.support import (
    analyse,
    followed,
    patients,
    quietly,
    survive,
)
from wate_dist import InputError
from wate_dist.reporting.analysis.report import _table_one_of_all_estimands

DATA = patients().assign(row=np.arange(400), centre=np.arange(400) % 40)
close = np.testing.assert_allclose


@pytest.mark.parametrize("has_outcome", [True, False])
def test_a_notebook_shows_the_summary_or_table_one(has_outcome):
    settings = {"treatment": "z", "covariates": ["age"], "cluster": "site"}
    result = (
        analyse(DATA, **settings) if has_outcome else quietly(wate_dist.weigh, DATA, **settings)
    )
    table, html = result.summary() if has_outcome else result.table_one(), result._repr_html_()
    shown, folded = html.split("<details>")
    assert table.to_html(index=False) in shown and table.attrs["footnote"][:20] in shown
    assert shown.count("Warning: ") == len(result.warnings) and "Of 400 participants" in shown
    assert ("jack" in folded) == has_outcome and "<th>0</th>" not in folded


def test_completion_offers_the_documented_names():
    names = dir(analyse(DATA))
    assert {"table", "balance", "n_treated", "plot_forest", "__repr__"} <= set(names)
    assert not {"narrative", "_plot"} & set(names)


def axes():
    return Figure().subplots()


def test_each_plot_draws_its_own_figures():
    result = survive(followed(), estimands=["ATE", "ATO"], by="site")
    assert "tandardized" in result.plot_balance(axes()).get_xlabel()
    assert "ffective" in result.plot_effective_sizes(axes()).get_xlabel()
    for own in (result, result.overall):
        risk, survival = (
            own.plot_curves("ato", axes(), kind).lines[0] for kind in ("risk", "survival")
        )
        close(risk.get_ydata() + survival.get_ydata(), max(survival.get_ydata()))
    words = [text.get_text() for text in result.overall.plot_forest(axes(), estimand="ato").texts]
    assert "(ATO)" in str(words) and "(ATE)" not in str(words)
    with pytest.raises(InputError, match="horizon"):
        result.plot_forest(axes(), measure="risk", time=31)
    with pytest.raises(InputError, match="estimate_survival"):
        analyse(DATA).plot_curves(ax=axes())


def test_the_largest_weights():
    result = analyse(DATA, estimands="ATE")
    table = result.largest_weights(count=1)
    assert table.columns[0] == "weight" and list(table.weight) == [result.weights.ATE.max()]


def test_medians_that_were_asked_for_stay_in_table_one():
    assert "median" in analyse(DATA, medians=["age"]).table_one().to_csv()


def test_a_result_of_means_has_no_follow_up():
    assert analyse(DATA).follow_up is None


def test_the_files_of_subgroups_have_table_one_of_everybody():
    result = analyse(DATA, by="site", estimands="ATO")
    pd.testing.assert_frame_equal(_table_one_of_all_estimands(result), result.overall.table_one())


def test_a_forest_plot_has_the_measure_that_was_named():
    result = survive(followed(), estimands="ATO")
    assert "risk" in result.plot_forest(axes(), measure="risk").get_xlabel().lower()


def test_a_balance_table_names_its_rows():
    assert analyse(DATA).balance.index.name == "covariate"


def test_the_curves_are_of_the_estimand_that_was_named_in_any_case():
    result = survive(followed(), estimands=["ATT", "ATO"])
    drawn = {name: result.plot_curves(name, axes()).lines[0].get_ydata() for name in ("att", "ato")}
    close(drawn["ato"], result.plot_curves("ATO", axes()).lines[0].get_ydata())
    assert not np.allclose(drawn["att"], drawn["ato"])
    with pytest.raises(InputError, match="ATE"):
        result.plot_curves("ATE", axes())
