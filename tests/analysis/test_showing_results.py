"""What a result shows in a notebook, in its plots and in its tables."""

import html as markup

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import wate_dist
from tests.support import (
    analyse,
    followed,
    in_centres,
    quietly,
    survive,
)
from wate_dist import InputError
from wate_dist.reporting.analysis.printed import Printed
from wate_dist.reporting.analysis.report import _table_one_of_all_estimands
from wate_dist.results import records

DATA = in_centres()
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


def test_a_notebook_has_all_that_is_printed_and_keeps_it_as_text():
    result = analyse(DATA, cluster="site", arm_labels={1: "<b>", 0: "<i>"})
    page, printed = result._repr_html_(), Printed(result)
    shown, folded = page.split("<details>")
    assert "<b>" not in page and all(markup.escape(own) in shown for own in result.warnings)
    for text in filter(None, (*printed.heading(), *printed.tables())):
        assert folded.count(f"<p>{markup.escape(text)}</p>") == 1


@pytest.mark.parametrize("plot", ["overlap", "balance", "effective_sizes", "forest", "curves"])
def test_a_plot_is_drawn_on_the_axes_that_are_given(plot):
    ax = axes()
    assert getattr(survive(followed()), f"plot_{plot}")(ax=ax) is ax


def test_a_forest_plot_has_every_estimand_unless_one_is_named():
    words = str([text.get_text() for text in analyse(DATA).plot_forest(axes()).texts])
    assert "(ATE)" in words and "(ATO)" in words


def test_choices_of_a_plot_that_do_not_exist():
    result = survive(followed(), horizons=[20, 30])
    with pytest.raises(InputError, match="risk, survival"):
        result.plot_curves(ax=axes(), kind="hazard")
    with pytest.raises(InputError, match="horizon 0"):
        result.plot_forest(axes(), measure="risk", time=0)
    with pytest.raises(InputError) as raised:
        result.plot_forest(axes(), measure="odds")
    assert str(raised.value).count("risk") == 1


def test_table_one_can_do_without_the_medians_that_were_asked_for():
    assert "median" not in analyse(DATA, medians=True).table_one(medians=False).to_csv()


def test_the_largest_weights_keep_their_labels_and_their_scores():
    result = analyse(DATA.set_axis(list("ab") * 200))
    table, weights = result.largest_weights("ATT", 3), result.weights.ATT.to_numpy()
    rows = np.argsort(-weights, kind="stable")[:3]
    close(table, np.column_stack([weights[rows], result.propensity.iloc[rows]]))
    with pytest.raises(InputError, match="count"):
        result.largest_weights(count=0)


def test_an_arm_may_be_called_weight():
    result = analyse(
        DATA.replace({"site": {"east": "weight"}}),
        treatment="site",
        reference="west",
        covariates=["age"],
    )
    assert result.several and list(result.largest_weights().columns).count("weight") == 2


def test_a_result_of_means_has_no_attribute_of_curves():
    assert not hasattr(analyse(DATA), "curves")


@pytest.mark.parametrize(
    ("low", "levels", "text"),
    [
        (np.nan, 1200, "1,200 different values"),
        (np.nan, {"a\x1b": 1200}, "a\\x1b (1,200)"),
        (np.nan, dict.fromkeys("abcdefghijkl", 1), ", ".join(f"{c} (1)" for c in "abcdefghijkl")),
        (-10_001, {}, "-11,000 to 9,999"),
    ],
)
def test_how_a_columns_values_are_summed_up(low, levels, text):
    summary = records.ColumnSummary("a", "covariate", "number", 0, low, 9_999, levels)
    assert records.summary_frame([summary], exact=False)["values"][0] == text


def test_a_notebooks_footnote_is_text_too():
    result = quietly(wate_dist.weigh, DATA, "z", ["age"], arm_labels={1: "<b>", 0: "<i>"})
    assert "<b>" in result.table_one().attrs["footnote"] and "<b>" not in result._repr_html_()
