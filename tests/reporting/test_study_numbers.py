"""A study's text, tables and figures show the right cells of a summary that is made up."""

import itertools
import re
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import ticker

from tests.reporting.outline import figures_in_words
from tests.support import command
from wate_dist import InputError
from wate_dist.reporting.render.document import ReportFigure
from wate_dist.reporting.study import (
    cell_sections,
    digest,
    factor_sections,
    figures,
    findings,
    grid_sections,
    replicate_figures,
    report,
    tables,
    terminal,
)
from wate_dist.reporting.study.report import small_fonts
from wate_dist.stats.scales import SCALES
from wate_dist.store.manifest import Manifest
from wate_dist.store.opening import open_location
from wate_dist.study import remarks
from wate_dist.study.measures import MORRIS_MEASURES, Figures
from wate_dist.study.summary import Summary

USUAL = {"scenario": "s", "effect": "custom", "specification": "f", "estimand": "ATE"}
USUAL |= {"method": "sand", "truth": 1.0, "n_used": 100, "n_failed": 0, "failures": "none"}
MEASURES = {"bias": 0.0123456, "arbias_pct": 1.5, "rmse": 0.25, "esd": 0.2, "median_se": 0.3}
MEASURES |= {"median_re": 0.9, "coverage_pct": 95.0, "mean_width": 0.8, "rejection_pct": 40.0}
MEASURES |= dict.fromkeys(MORRIS_MEASURES, 1.0)
USUAL |= {"n_outliers": 0}
close = np.testing.assert_allclose


def cells_of(**columns):
    errors = {f"{name}_mcse": 1.0 for name in MEASURES}
    cells = pd.DataFrame(USUAL | MEASURES | errors | columns)
    counts = ["n_completed", "n_common", *(f"{name}_n" for name in MEASURES)]
    return cells.assign(**{name: cells.n_used for name in counts if name not in columns})


def crossed(**levels):
    return dict(pd.DataFrame(itertools.product(*levels.values()), columns=list(levels)))


def summary_of(cells, factors=(), is_grid=False, level=0.95):
    configuration = {
        "level": level,
        "replicates": 100,
        "effects": ["custom"],
        "scenarios": {"s": {}},
    }
    configuration |= {"factors": list(factors)} | ({} if is_grid else {"analyses": ["f"]})
    if factors:
        configuration["conditions"] = {"s": {"scenario": "s", "values": dict.fromkeys(factors, 0)}}
        cells = cells.assign(condition=cells[list(factors)].astype(str).agg("/".join, axis=1))
    if not is_grid:
        cells = cells.assign(seconds=0.5, scale=cells.get("scale", "difference"))
    said = pd.DataFrame(columns=remarks.COLUMNS)
    return Summary(Manifest(configuration, {}, {}, {}), cells, {"s": 100}, [], said, [])


@pytest.mark.parametrize(
    ("value", "used", "text"),
    [(93.6, 1000, "93.6*"), (93.7, 1000, "93.7 "), (96.3, 1000, "96.3 "), (96.4, 1000, "96.4*")],
)
def test_coverage_is_marked_on_either_side_of_its_band(value, used, text):
    assert digest.marked_coverage(value, used, 0.95) == text


def test_each_cell_has_its_own_band_and_the_legend_the_narrowest():
    cells = cells_of(estimand=["b", "a", "b"], coverage_pct=93.0, n_used=[1000, 100, 50])
    text = digest.cell_texts(cells, 0.95)
    assert list(text.Estimand + text["CP%"]) == ["b93.0*", "b93.0 ", "a93.0 "]
    assert list(text.iloc[0, 3:]) == ["1.00", "0.012", "0.200", "0.300", "93.0*", "0.800", "40.0"]
    assert "93.65 to 96.35" in digest.legend(summary_of(cells))
    assert "to 100.00" in digest.legend(summary_of(cells.assign(n_used=19)))
    uneven = digest.cell_texts(cells.assign(n_failed=[0, 0, 3], esd=0.002), 0.95)
    assert (list(uneven.Failed), uneven.Bias[0]) == (["0", "3", "0"], "0.012")


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_legend_tells_of_logarithms_if_any_cell_is_a_ratio(scale):
    legend = digest.legend(summary_of(cells_of(scale=["difference", scale])))
    assert ("logarithm" in legend) == (scale == "ratio") and "Seconds" in legend


@pytest.mark.parametrize(("worst", "span"), [(90.0, "90.0 to 98.0"), (99.5, "92.0 to 99.5")])
def test_over_sixty_conditions_are_summed_up_by_the_worst(worst, span):
    coverage = np.array([np.nan, 92, 98, worst, *[95] * 57])
    cells = cells_of(n=range(61), coverage_pct=coverage, rejection_pct=np.arange(61.0), n_failed=2)
    ((_, text, labels),) = digest.tables(summary_of(cells, ["n"]))
    mean = f"{np.nanmean(coverage):.1f}"
    assert (list(text.iloc[0, 3:]), labels) == (["3", mean, span, "0.0 to 60.0", "1.0", "122"], 4)
    assert "Worst" in digest.legend(summary_of(cells, ["n"]))
    for brief in (summary_of(cells.head(60), ["n"]), summary_of(cells)):
        assert [len(text) for _, text, _ in digest.tables(brief)] == [len(brief.table)]
    both = pd.concat([cells, cells.head(2).assign(scenario="t")], ignore_index=True)
    assert [len(text) for _, text, _ in digest.tables(summary_of(both, ["n"]))] == [1, 1]


def test_trouble_is_the_most_in_any_one_cell():
    cells = cells_of(
        **crossed(method=["sand", "jack", "boot1"], n=[10, 20, 30]),
        n_failed=[1, 7, 2, 0, 0, 1, 0, 0, 0],
        failures=["a", "b", "c", "none", "none", "d", "none", "none", "none"],
        n_separated=range(9),
        failed_resamples=0,
    )
    assert digest.trouble(summary_of(cells, ["n"], is_grid=True)) == [
        "s, custom: sand failed in 7 replicates of 20 (b); jack failed in 1 replicate of 30 (d); "
        "8 replicates had a separated fit."
    ]
    own = cells_of(specification=["f", "g"], n_failed=[2, 3], failures=["a", "b"])
    assert re.findall(r"(\w) sand failed in (\d)", *digest.trouble(summary_of(own))) == [
        ("f", "2"),
        ("g", "3"),
    ]
    assert digest.trouble(summary_of(cells_of(n=[1]))) == []
    grid = cells.assign(estimand=cells.n.astype(str))
    assert tables.failures(grid).text.iloc[0, 3:].tolist() == ["7", "1", "0"]


def test_the_terminal_takes_the_estimates_from_the_method_that_failed_least():
    cells = cells_of(
        method=["sand", "jack", "boot1"],
        n_used=[10, 1000, 20],
        rmse=[7.0, 0.25, 8.0],
        coverage_pct=[91.0, 92.0, 93.0],
        median_se=[0.1, 0.2, 0.3],
    )
    text = " ".join(terminal.summary_text(summary_of(cells, is_grid=True), "folder").split())
    assert "ATE 1.00 1.50 0.250 0.200 CP% 91.0 92.0* 93.0 SE 0.100 0.200 0.300" in text


@pytest.mark.parametrize(("blocks", "opened"), [(3, 3), (4, 1)])
def test_a_notebook_folds_all_but_the_first_of_four_tables(blocks, opened):
    page = digest.summary_html(summary_of(cells_of(scenario=list("stuv"[:blocks]))))
    assert page.count("<details open>") == opened and "<details open><summary>s<" in page


def found(cells, factors=(), is_grid=False):
    return list(findings.findings(summary_of(cells, factors, is_grid)))[bool(factors) :]


def test_only_methods_that_differ_beyond_monte_carlo_error_are_ranked():
    coverage = [95, 95, 86, 99, 91, 91, 97, 94, 93]
    cells = cells_of(**crossed(method=["a", "b", "c"], n=[10, 20, 30]), coverage_pct=coverage)
    (finding,) = found(cells, ["n"])
    assert "no method is closer" in finding
    (finding,) = found(cells.assign(coverage_pct_mcse=0.6, coverage_pct_n=1400), ["n"])
    figures = re.findall(r"f: (\w) \(([\d.]+) \D+([\d.]+); ([\d.]+)%\D+(\d+)\)", finding)
    assert figures == [("c", "1.7", "0.6", "93.0", "30"), ("b", "4.0", "0.6", "91.0", "20")]
    assert "is closer to 95%" in finding and finding.endswith("cannot tell it from f: a.")


@pytest.mark.parametrize("lost", [{"n_used": 94, "n_failed": 6}, {"estimand": "", "method": ""}])
def test_a_method_that_fails_in_the_hardest_condition_is_not_praised(lost):
    easy = cells_of(specification=["f", "g"], n=10, coverage_pct=[95.0, 93.0])
    hard = cells_of(specification=["g"], n=5, coverage_pct=70.0)
    failed = cells_of(n=[5], coverage_pct=95.0 if "n_used" in lost else np.nan, **lost)
    ranking, unranked = found(pd.concat([easy, hard, failed], ignore_index=True), ["n"])
    assert "f: sand" not in ranking and unranked.endswith("replicates: f: sand.")


def test_a_scenario_with_nothing_to_rank():
    cells = cells_of(
        scenario=list("ssttuu"), n_used=[0, 0, 0, 9, 9, 9], coverage_pct=[np.nan] * 5 + [90]
    )
    none, untrue, ranked = found(cells)
    assert "no replicate" in none and "truth" in untrue and "90.0%" in ranked


def test_the_grid_is_ranked_only_where_it_is_consistent():
    cells = cells_of(specification=["both_correct", "both_wrong"], coverage_pct=[94.0, 50.0])
    assert "94.0% at its" in found(cells, is_grid=True)[0]
    assert "50.0% at its" in found(cells[1:], is_grid=True)[0]


def test_the_overview_of_coverage_is_a_mean_distance():
    cells = cells_of(**crossed(method=["sand", "jack"], estimand="abc"), n_used=1000)
    table = tables.coverage_overview(cells.assign(coverage_pct=[95, 96, 90, 95, 95, 98]), 0.95)
    assert list(table.text["s"]) == ["2.00 (1.00)", "1.00 (1.00)"]


def test_a_figure_has_its_error_and_any_smaller_count_beside_it():
    cells = cells_of(method=["a"], bias_mcse=4e-5, coverage_pct_mcse=0.54, rejection_pct_n=80)
    (row,) = digest.cell_texts(cells, 0.95, errors=True).to_dict("records")
    assert (row["Bias"], row["CP%"]) == ("0.012 (4e-5)", "95.0 (0.5)")
    assert row["Reject%"] == "40.0 (1.0) [80]" and "brackets" in digest.legend(summary_of(cells))


@pytest.mark.parametrize(("worst", "scale"), [(85.0, "linear"), (3.0, "function")])
def test_one_failing_method_does_not_flatten_the_others(worst, scale):
    cells = cells_of(method=list("abc"), coverage_pct=[94.0, 96.0, worst])
    ax = cell_sections.performance(summary_of(cells).table, np.ones((3, 3)), 0.95).axes[1]
    assert ax.get_xlim()[0] < worst
    places = (ax.transData + ax.transAxes.inverted()).transform([[94, 0], [96, 0], [worst, 0]])[
        :, 0
    ]
    assert ax.get_xscale() == scale and places[1] - places[0] > 0.1 and 0 < places[2] < places[0]


def test_the_heat_map_and_the_figures_of_replicates_show_their_numbers():
    plot = plot_of(**crossed(n=[1, 2, 3], d=[0, 1]), coverage_pct=90.0 + np.arange(6))
    close(plot.heat_map().axes[0].collections[0].get_array(), [[90, 92, 94, 91, 93, 95]])
    estimate = np.array([[0.5, -3, 0, np.nan], [1, 2, 3, 4]])
    own = Figures(estimate, estimate, estimate - 1, estimate + 1, estimate, np.zeros((2, 1)))
    zipped = replicate_figures.zips(["a", "b"], own, SCALES["difference"], 0.95).axes[0]
    close(np.array(zipped.collections[0].get_segments())[..., 0], [[-1, 1], [-0.5, 1.5], [-4, -2]])
    (ax,) = replicate_figures.against_the_first(["a", "b"], own, SCALES["difference"]).axes
    close(ax.lines[0].get_xydata(), [[0.5, 1], [-3, 2], [0, 3]])


def test_tables_show_two_specifications_side_by_side():
    cells = cells_of(**crossed(specification="abc", method=["sand", "jack"]), rmse=np.arange(1, 7))
    first, second = tables.results("s", cells)
    figures = ["1.50", "4.00", "95.00", "0.300", "0.200", "0.900"]
    assert [text.split()[0] for text in first.text["b"].iloc[1]] == figures
    assert list(second.text["c", "RMSE"]) == ["5.00 (1.00)", "6.00 (1.00)"]
    assert list(second.text["", "Estimand"]) == ["ATE", ""]
    assert list(tables.intervals("s", cells).text["a"].iloc[0]) == ["0.800 (1.000)", "40.0 (1.0)"]


def plot_of(measure="coverage_pct", **columns):
    cells = cells_of(**columns).assign(**{factor_sections.SERIES: "t"})
    factors = [name for name in columns if name not in cells_of(n=[0]).columns.drop("n")]
    return factor_sections.FactorPlot(cells, factors, {"t": {"color": "k"}}, measure, 0.95)


@pytest.mark.parametrize(
    ("measure", "ends", "guide"),
    [
        ("coverage_pct", [0, 100], [95]),
        ("rejection_pct", [0, 100], [5]),
        ("bias", [-0.96, 100.96], [0]),
        ("median_re", [0, 100.96], [1]),
        ("rmse", [0, 100.96], []),
    ],
)
def test_monte_carlo_intervals_stay_within_a_measures_range(measure, ends, guide):
    (ax,) = plot_of(measure, n=[30, 10], **{measure: [99.0, 1.0]}).against_factors().axes
    close(ax.lines[0].get_xydata(), [[10, 1], [30, 99]])
    close(np.array(ax.collections[0].get_segments())[..., 1], [[ends[0], 2.96], [97.04, ends[1]]])
    close([line.get_ydata()[0] for line in ax.lines[1:]], guide)


@pytest.mark.parametrize(
    ("levels", "scale"), [([10, 79], "linear"), ([10, 80], "log"), ([0, 80], "linear")]
)
def test_a_factor_that_grows_eightfold_has_a_log_axis(levels, scale):
    assert plot_of(n=levels).against_factors().axes[0].get_xscale() == scale


@pytest.mark.parametrize(
    ("levels", "shape"),
    [
        *(([4], (2, 2)), ([5], (2, 3)), ([18], (6, 3)), ([19], None)),
        *(([2, 6], (6, 2)), ([2, 7], None), ([4, 4], (4, 4)), ([5, 5], None), ([2, 2, 2], (2, 4))),
    ],
)
def test_the_panels_of_the_other_factors(levels, shape):
    factors = {f"f{i}": range(count) for i, count in enumerate(levels)}
    grid = plot_of(**crossed(**factors))._facet_grid(list(factors))
    assert (grid and (len(grid), len(grid[0]))) == shape


@pytest.fixture
def undrawn(monkeypatch):
    """Figures give what they would have drawn."""
    monkeypatch.setattr(factor_sections.FactorPlot, "facets", lambda self, x, by: (x, by))
    monkeypatch.setattr(factor_sections.FactorPlot, "nested_loops", lambda self: "loops")
    monkeypatch.setattr(cell_sections, "performance", lambda *given: given)
    monkeypatch.setattr(cell_sections, "of_replicates", lambda *given: [])
    monkeypatch.setattr(ReportFigure, "of", lambda name, caption, figure: figure)


def test_which_factor_goes_along_the_axis(undrawn):
    three = plot_of(**crossed(kind="abcd", d=[0, 1], n=[1, 2, 3]))
    assert three.against_factors() == ("n", ["kind", "d"])
    assert plot_of(**crossed(a="xy", b="xy", c="xy", n=[1, 2])).against_factors() == "loops"
    assert plot_of(d=[0, 1], n=[1, 2]).against_factors() == "loops"
    assert plot_of(d=[0, 1, 1], n=[1, 2, 1]).against_factors() == ("d", ["n"])
    moved = replace(three, cells=three.cells.assign(truth=three.cells.d + 0.1 * three.cells.n))
    assert moved.power() == ("truth", ["kind", "n"])
    assert three.power() is None
    assert plot_of(d=[0, 1], truth=[0.0, 1.0]).power() == ("truth", [])
    assert plot_of(d=[0, 1], n=[1, 2], truth=[0.0, 1.0]).power() is None


@pytest.mark.parametrize(
    ("count", "drawn"), [(3, [6] * 3), (4, [6, 6, 6, 1, 0]), (16, [6] * 3 + [1] * 12 + [0])]
)
def test_three_sets_of_figures_are_drawn_in_full(count, drawn, undrawn):
    cells = cells_of(**crossed(estimand=[f"e{i}" for i in range(count)], n=[1, 2]))
    *sections, _ = factor_sections.sections(summary_of(cells, ["n"]))
    assert [len(section.figures) for section in sections] == drawn
    assert [section.folded for section in sections] == [n == 1 for n in drawn]


@pytest.mark.parametrize(("methods", "sets"), [(9, 1), (10, 2)])
def test_a_figure_has_nine_series(methods, sets, undrawn):
    cells = cells_of(**crossed(method=[f"m{i}" for i in range(methods)], n=[1, 2]))
    assert len(factor_sections.sections(summary_of(cells, ["n"]))) == sets + 1


def cell_section(level=0.95, **columns):
    summary = summary_of(cells_of(**columns), level=level)
    estimate = np.arange(2.0 * len(summary.table)).reshape(-1, 2)
    results = SimpleNamespace(name="s", figures=SimpleNamespace(estimate=estimate * [1, np.nan]))
    (section,) = cell_sections.sections(summary.manifest, results, summary.table, False)
    return section


def test_figures_of_cells_leave_out_what_failed_and_have_twenty_rows(undrawn):
    section = cell_section(method=[f"m{i}" for i in range(22)], n_used=[0] + [1] * 21)
    (first, _, _), (last, estimates, _) = section.figures
    assert (len(first), list(last.method), len(section.tables[0].text)) == (20, ["m21"], 22)
    close(estimates, [[42, np.nan]])
    for count in (24, 25):
        section = cell_section(estimand=[f"e{i}" for i in range(count)])
        assert (len(section.figures), len(section.paragraphs)) == (24, count - 24)


def test_the_panels_of_a_cell_show_its_own_measures():
    cells = cells_of(method=["a", "b"], n_used=[10, 1000], coverage_pct=[99.0, np.nan])
    figure = cell_sections.performance(summary_of(cells).table, np.ones((2, 3)), 0.95)
    _, coverage, *others = figure.axes
    dots = [next(line for line in ax.lines if line.get_marker() == "o") for ax in others]
    close([line.get_xdata()[0] for line in dots], [0.9, 0.8, 40, 0.5])
    close(coverage.collections[0].get_segments()[0][:, 0], [97.04, 100])
    close(others[0].collections[0].get_segments()[0][:, 0], [0, 2.86])
    close(coverage.patches[0].get_bbox().intervalx, [93.649, 96.351], atol=1e-3)
    assert not coverage.texts and others[1].get_title() == "Mean width"


def grid_of(methods=("sand", "jack"), **columns):
    cells = cells_of(method=list(methods), **columns)
    estimate = 2 + np.outer(1 + np.arange(len(methods)), [-2, -1, 1, 2, 5])[None, None] / 10
    se = np.full(estimate.shape, 0.1)
    arrays = estimate, se, estimate - 0.25, estimate + 0.25
    return figures.GridResults(
        ["f"], ["ATE"], list(methods), cells, *arrays, SCALES["difference"], 0.95
    )


def test_boxes_leave_out_what_is_over_one_and_a_half_ranges_away():
    values = np.array([[-3, 0, 1, 2, 5, np.nan], [-3.1, 0, 1, 2, 5.1, np.inf]])
    close(figures.box_statistics(values).T, [[-3, 0, 1, 2, 5], [0, 0, 1, 2, 2]])


def test_the_figures_of_the_grid_show_its_numbers():
    grid = grid_of(truth=2.0, n_used=[4, 5], rmse=[7.0, 8.0], coverage_pct=[99.0, 80.0])
    (ax,) = figures.bias(grid).axes
    close(ax.lines[1].get_xdata(), [10])  # the median, in percent, of the method that failed least
    assert ax.texts[0].get_text() == "8.00"
    (ax,) = figures.efficiency(grid).axes
    close(ax.lines[1].get_xdata(), np.log2([4, 4]))
    (ax,) = figures.coverage(grid).axes
    close([line.get_xdata()[:2] for line in ax.lines[:4:2]], [[97.04, 100], [78.04, 81.96]])
    (ax,) = figures.zips(grid).axes
    assert [len(line.get_xdata()) // 3 for line in ax.lines] == [4, 1, 2, 3]  # hits and misses


@pytest.mark.parametrize(("methods", "used", "count"), [(2, 1, 4), (3, 1, 5), (3, 0, 0)])
def test_a_radar_needs_three_methods(methods, used, count, undrawn, monkeypatch):
    monkeypatch.setattr(grid_sections, "_FIGURES", dict.fromkeys(grid_sections._FIGURES, (id, "")))
    monkeypatch.setattr(grid_sections.comparison, "paper_scenarios", lambda manifest: [])
    grid = grid_of(["sand", "jack", "boot1"][:methods], n_used=[0] * (methods - 1) + [used])
    (section,) = grid_sections.sections(summary_of(grid.cells).manifest, grid, False)
    assert len(section.figures) == count


@pytest.mark.parametrize(
    ("is_grid", "factors", "failed", "tabled"),
    [(True, [], 3, True), (True, [], 0, False), (True, ["n"], 3, False), (False, [], 3, False)],
)
def test_the_overview_has_the_papers_tables_only_in_its_layout(
    is_grid, factors, failed, tabled, undrawn, monkeypatch
):
    monkeypatch.setattr(figures, "scores", lambda histograms: "scores")
    monkeypatch.setattr(report.comparison, "paper_scenarios", lambda manifest: [])
    monkeypatch.setattr(grid_sections, "agreement", lambda summary: ["agreement"])
    cells = cells_of(specification=["both_correct", "both_wrong"], n=[1, 2], n_failed=[0, failed])
    summary = summary_of(cells.assign(coverage_pct=[94.0, 50.0]), factors, is_grid)
    overview, failures, *rest = report._overview(summary)
    assert overview.paragraphs[0] == summary.completeness()
    assert failures.paragraphs[1:] == digest.trouble(summary)
    assert [len(table.data) for table in failures.tables] == [1] * tabled
    as_in_paper = is_grid and not factors
    assert (rest, overview.figures) == (["agreement"] * as_in_paper, ["scores"] * as_in_paper)
    assert [table.text["s"][0][:4] for table in overview.tables[:1]] == ["1.00"] * as_in_paper


def test_the_papers_own_figures_stand_beside_ours(monkeypatch):
    monkeypatch.setattr(report.comparison, "paper_scenarios", lambda manifest: ["model2"])
    keys = {"scenario": "model2", "effect": "heterogeneous", "specification": ["both_correct"]}
    both = report.comparison.beside_paper(cells_of(**keys, coverage_pct=20.0))
    (table,) = tables.beside_paper("s", both)
    assert table.text["This study", "CP%"][0] == "20.00 (1.00)"
    assert table.text["The paper", "CP%"][0] == f"{both.coverage_pct_paper[0]:.2f}"
    (section,) = grid_sections.agreement(summary_of(cells_of(**keys, coverage_pct=20.0), (), True))
    assert [line.startswith("Met") for line in section.paragraphs[1:]] == [False, True]
    assert list(tables.truths(both, ["model2"]).text.effect)[1:] == ["heterogeneous (paper)"]
    assert len(tables.truths(both, []).text) == 1
    assert len(tables.truths(both.assign(effect="homogeneous"), ["model2"]).text) == 1


@pytest.mark.parametrize(
    ("is_grid", "effect", "title"),
    [(True, "custom", "s, custom effect, f"), (False, "custom", "s"), (False, "e", "s, e effect")],
)
def test_the_titles_of_the_blocks(is_grid, effect, title):
    summary = summary_of(cells_of(effect=[effect]), is_grid=is_grid)
    assert [own for own, _ in digest.blocks(summary)] == [title]


@pytest.mark.parametrize(("is_grid", "factors"), [(True, ["n"]), (False, [])])
def test_the_terminal_has_a_line_for_each_cell_and_then_the_trouble(is_grid, factors):
    cells = cells_of(n=[10, 20], rejection_pct=[41.0, 42.0], n_failed=[0, 3])
    summary = replace(summary_of(cells, factors, is_grid), mixing=["An edit"])
    text = " ".join(terminal.summary_text(summary, "folder").split())
    assert re.search(r"0\.800 41\.0 .* 0\.800 42\.0 .* failed in 3 .* An edit.* 100 of 100", text)


def test_a_plot_takes_the_chosen_cells_and_names_the_series_that_differ(monkeypatch):
    monkeypatch.setattr(factor_sections.FactorPlot, "against_factors", lambda self: self)
    cells = cells_of(**crossed(estimand="ab", specification="fg", n=[1, 2], d=[0, 1]))
    summary = summary_of(cells.assign(bias=cells.bias.mask(cells.n == 1)), ["n", "d"])
    with pytest.raises(InputError, match="Choose one estimand"):
        factor_sections.plot(summary, "bias", {})
    with pytest.raises(InputError, match="no bias to draw"):
        factor_sections.plot(summary, "bias", {"estimand": "a", "n": 1})
    drawn = factor_sections.plot(summary, "bias", {"estimand": "a"})
    assert (drawn.measure, drawn.factors) == ("bias", ["n", "d"])
    assert list(drawn.looks) == ["f: sand", "g: sand"]
    drawn = factor_sections.plot(summary, "esd", {"estimand": "a", "specification": "g", "n": 2})
    assert (list(drawn.looks), drawn.factors, len(drawn.cells)) == (["sand"], ["d"], 2)
    with pytest.raises(InputError, match="Choose one specification"):
        factor_sections.plot(summary_of(cells, ["n", "d"], True), "bias", {"estimand": "a"})


def test_nested_loops_change_the_factor_with_the_fewest_levels_slowest():
    plot = plot_of(**crossed(n=[1, 2, 3], d=[0, 1]), coverage_pct=90.0 + np.arange(6))
    ax, below = plot.nested_loops().axes
    close(ax.lines[0].get_ydata(), [90, 92, 94, 91, 93, 95, 95])
    close(below.lines[0].get_ydata(), [0, 0, 0, 0.4, 0.4, 0.4, 0.4])


def test_a_radar_starts_under_the_lowest_coverage():
    (ax,) = figures.radar(grid_of(["sand", "jack", "boot1"], coverage_pct=[100.0, 81.0, 94.0])).axes
    assert "70%" in ax.get_title()
    close(np.hypot(*ax.lines[-1].get_data()), np.array([30, 11, 24, 30]) / 30)


def test_the_sections_of_a_lone_scenario_are_not_folded(tmp_path, monkeypatch):
    line = ["scenario=model5", "replicates=2", "methods=[sand]", "backend=serial"]
    assert command("run", *line, f"output={tmp_path}") == 0
    folded = []
    monkeypatch.setattr(report.Drawing, "add", lambda *arguments: folded.append(arguments[-1]))
    report._read_and_draw(open_location(str(tmp_path)))
    assert set(folded) == {False}


def test_series_are_set_apart_evenly_round_their_place():
    cells = cells_of(**crossed(n=[1, 2], series=["c", "a", "b"]))
    cells = cells.assign(**{factor_sections.SERIES: cells.series})
    looks = {name: {"color": "k"} for name in "cab"}
    figure = factor_sections.FactorPlot(cells, ["n"], looks, "esd", 0.95).facets("n", [])
    (ax,) = figure.axes
    shifts = [
        own.get_transform().transform([1, 0]) - ax.transData.transform([1, 0]) for own in ax.lines
    ]
    close(np.array(shifts) * 72 / figure.dpi, [[-1.3, 0], [0, 0], [1.3, 0]], atol=1e-9)


def test_a_spare_panel_is_hidden_and_the_one_above_it_has_the_labels():
    figure = plot_of(**crossed(noise=["a", "b"], n=[0.123456, 2, 3, 4, 5])).facets("noise", ["n"])
    assert [ax.get_visible() for ax in figure.axes] == [True] * 5 + [False]
    ticks = [ax.xaxis.get_major_ticks()[0].label1 for ax in figure.axes[:4]]
    assert [own.get_visible() for own in ticks] == [False, False, True, True]
    assert (ticks[3].get_rotation(), figure.get_figheight()) == (40, 4)
    assert [ax.get_title() for ax in figure.axes[:2]] == ["n = 0.1235", "n = 2"]


@pytest.mark.parametrize(("panels", "ticks"), [(1, 8), (2, 6), (3, 4), (4, 6)])
def test_narrow_panels_have_fewer_ticks(panels, ticks):
    figure = plot_of(**crossed(n=range(100, 124), m=range(panels))).facets("n", ["m"])
    assert len(figure.axes[0].get_xticks()) == ticks


def test_an_infinite_level_has_a_place_of_its_own():
    (ax,) = plot_of(n=[1, 2, np.inf]).facets("n", []).axes
    assert list(ax.lines[0].get_xdata()) == [0, 1, 2]


def test_each_line_over_conditions_has_its_own_cells_and_level():
    cells = cells_of(
        **crossed(method=["a\x1b", "b"], condition=["x", "y"]),
        estimand="",
        coverage_pct=[80.0, 94, 92, 70],
        rejection_pct=[1.0, 2, 3, 4],
    )
    text = digest._over_conditions(cells, 0.8)[
        ["Estimand", "Method", "Worst", "Mean CP%", "Reject%"]
    ]
    assert text.to_numpy().tolist() == [
        ["-", r"a\x1b", "y", "87.0", "1.0 to 2.0"],
        ["-", "b", "x", "81.0", "3.0 to 4.0"],
    ]


def test_levels_stay_beside_their_cells_when_estimands_are_gathered():
    cells = cells_of(estimand=["b", "a", "b"], n=["1", "2", "3\x1b"])
    ((_, text, _),) = digest.tables(summary_of(cells, ["n"]))
    assert list(text.Estimand + text.n) == ["b1", r"b3\x1b", "a2"]


def test_an_analysis_that_failed_has_no_method_to_name():
    cells = cells_of(method=[""], n_failed=2, failures="a")
    assert digest.trouble(summary_of(cells)) == ["s, custom: f failed in 2 replicates (a)."]


def test_a_notebook_keeps_a_scenarios_name_as_text():
    page = digest.summary_html(summary_of(cells_of(scenario=["<b>"])))
    assert page.startswith("<div") and "&lt;b&gt;</summary>" in page and "<th>0</th>" not in page


def test_the_terminal_explains_the_papers_layout_in_its_own_terms():
    text = terminal.summary_text(summary_of(cells_of(method=["boot1"]), is_grid=True), "folder")
    assert "is boot1" in " ".join(text.split()) and "Width" not in text


def test_each_scale_of_an_estimand_has_a_figure(undrawn):
    section = cell_section(scale=["difference", "ratio"])
    assert (section.title, len(section.figures)) == ("s", 2)


def test_levels_are_shown_in_order_and_briefly():
    plot = plot_of(**crossed(**{"scenario.family": [0.123456, 20000.0]}, n=[30, 10, 20]))
    first, second = plot.against_factors().axes
    assert [first.get_title(), second.get_title()] == ["family = 0.1235", "family = 20000"]
    assert list(first.get_xticks()) == [10, 20, 30]
    assert not first.spines["top"].get_visible()


def test_long_names_are_wrapped_or_cut_to_their_panels():
    long, longer = "a long name " * 4, "a longer name " * 6
    plot = plot_of(**crossed(**{long: "ab", longer: [1, 2, 3]}))
    figure = plot.against_factors()
    assert max(map(len, figure.axes[0].get_title().splitlines())) <= 36
    assert max(map(len, figure.get_supxlabel().splitlines())) <= 60
    assert max(len(text.get_text()) for text in plot.nested_loops().axes[1].texts) <= 70


@pytest.mark.parametrize(
    ("panels", "rotation", "height"), [(1, 0, 3.4), (2, 40, 2.5), (3, 40, 2.5)]
)
def test_words_along_the_axis_slant_in_narrow_panels(panels, rotation, height):
    figure = plot_of(**crossed(kind="xy", d=range(panels))).facets("kind", ["d"])
    assert figure.axes[0].get_xticklabels()[0].get_rotation() == rotation
    assert figure.get_figheight() == pytest.approx(height)


def test_four_columns_of_panels_have_the_ticks_of_three():
    figure = plot_of(**crossed(a=range(4), b=range(4), n=range(8))).facets("n", ["a", "b"])
    assert list(figure.axes[0].get_xticks()) == [0, 2, 4, 6]


@pytest.mark.parametrize(("last", "width"), [(3, 3), (2, 4), (5, 3)])
def test_a_column_of_panels_keeps_to_one_level_of_the_last_factor(last, width):
    grid = plot_of(**crossed(a="x", b="xy", c=range(last)))._facet_grid(["a", "b", "c"])
    assert len(grid[0]) == width


def test_a_log_axis_has_the_levels_for_its_only_ticks():
    (ax,) = plot_of(n=[10, 1000]).against_factors().axes
    assert isinstance(ax.xaxis.get_minor_locator(), ticker.NullLocator)


def test_power_is_drawn_on_a_plain_axis_where_the_truth_is_known():
    (ax,) = plot_of(d=[0, 1, 2], truth=[0.1, 1.0, np.nan]).power().axes
    assert ax.get_xscale() == "linear" and list(ax.lines[0].get_xdata()) == [0.1, 1]
    assert plot_of(d=[0, 1], truth=[0.3, 0.1 + 0.2]).power() is None


def test_an_infinite_measure_is_not_drawn():
    (ax,) = plot_of("median_re", n=[1, 2], median_re=[1, np.inf]).against_factors().axes
    close(ax.lines[0].get_ydata(), [1, np.nan])


def test_nested_loops_keep_words_in_the_order_that_they_were_given():
    plot = plot_of(kind=["low", "high"], coverage_pct=[90.0, 80.0])
    assert list(plot.nested_loops().axes[0].lines[0].get_ydata()) == [90, 80, 80]


@pytest.mark.parametrize(("longest", "columns"), [(12, 4), (13, 2)])
def test_long_names_of_series_take_fewer_columns(longest, columns, monkeypatch):
    monkeypatch.setattr(factor_sections.style, "legend", legend := mock.Mock())
    replace(plot_of(n=[1]), looks={"a": {}, "b" * longest: {}})._legend(None)
    assert legend.call_args.kwargs["columns"] == columns


@pytest.mark.parametrize(
    ("measure", "title"),
    {
        "median_se": "Median standard error",
        "esd": "SD of the estimates",
        "arbias_pct": "Absolute relative bias, %",
        "relative_bias_pct": "Relative bias, %",
        "model_se": "Root mean square standard error",
        "model_se_error_pct": "Relative error of the standard error, %",
        "debiased_coverage_pct": "Coverage with the bias removed, %",
    }.items(),
)
def test_the_measures_that_are_drawn_only_on_request(measure, title):
    summary = summary_of(cells_of(n=[1, 2]), ["n"])
    assert factor_sections.plot(summary, measure, {}).get_supylabel() == title


def test_each_effect_of_the_grid_has_its_own_intervals():
    settings = {"effects": ["a", "b"], "specifications": ["f"], "estimands": ["ATE"]}
    settings |= {"methods": ["sand"], "scale": "ratio", "level": 0.9}
    manifest = SimpleNamespace(configuration=settings, shape=(2, 1, 1, 1))
    results = SimpleNamespace(figures=np.arange(8).reshape(4, 2, 1))
    _, last = grid_sections.grids(manifest, results, cells_of(effect=["a", "b"]))
    assert [own.item() for own in (last.estimate, last.se, last.low, last.high)] == [1, 3, 5, 7]
    assert (last.scale, last.level, list(last.cells.effect)) == (SCALES["ratio"], 0.9, ["b"])


def test_a_scenario_that_only_has_the_papers_name_is_not_set_beside_it(undrawn, monkeypatch):
    monkeypatch.setattr(grid_sections, "_FIGURES", {"zip": (id, "Under {first}.")})
    monkeypatch.setattr(ReportFigure, "of", lambda name, caption, figure: caption)
    monkeypatch.setattr(grid_sections.comparison, "paper_scenarios", lambda manifest: [])
    keys = {"scenario": "model2", "effect": "heterogeneous", "specification": "both_correct"}
    grid = replace(grid_of(**keys), specifications=["f", "g"])
    summary = summary_of(grid.cells, is_grid=True)
    (section,) = grid_sections.sections(summary.manifest, grid, True)
    assert (section.figures, section.folded) == (["Under f."], True)
    assert not list(grid_sections.agreement(summary))


def test_a_summed_up_line_names_its_analysis():
    text = digest._over_conditions(cells_of(specification=["f", "g"], condition="c"), 0.95)
    assert list(text.Analysis) == ["f", "g"]


def test_a_notebook_closes_with_the_legend_and_the_count_of_replicates():
    summary = summary_of(cells_of(n=[1]))
    closing = digest.summary_html(summary).rpartition("</details>")[2]
    assert "CP%: coverage" in closing and "100 of 100" in closing


def test_the_legend_shows_each_series_as_it_is_drawn():
    figure = replace(plot_of(n=[1, 2]), looks={"t": {"color": "red"}}).against_factors()
    assert [own.get_color() for own in figure.legends[0].legend_handles] == ["red"]


def test_the_terminal_sets_all_the_labels_to_the_left():
    ((_, table),) = terminal._tables(summary_of(cells_of(n=[1, 2]), ["n"]))
    assert [column.justify for column in table.columns][:5] == ["left"] * 4 + ["right"]


def test_a_scenario_of_ones_own_is_titled_with_its_effect(undrawn):
    assert cell_section(effect=["constant"]).title == "s, constant effect"


def test_each_block_has_its_own_trouble_under_a_heading():
    cells = cells_of(scenario=["s", "t"], n_failed=[2, 3], failures=["a", "b"], condition="c")
    lines = digest.closing_lines(summary_of(cells.drop(columns="condition")))
    assert lines[lines.index("") + 1 :][:3] == [
        "Trouble, as the most in any one cell:",
        "s, custom: f sand failed in 2 replicates (a).",
        "t, custom: f sand failed in 3 replicates (b).",
    ]
    assert list(digest._over_conditions(cells.assign(method=["a", "b"]), 0.95).Failed) == ["2", "3"]


def test_each_figure_of_cells_is_captioned_with_its_own_estimand(undrawn, monkeypatch):
    monkeypatch.setattr(ReportFigure, "of", lambda name, caption, figure: caption)
    captions = cell_section(estimand=["a", "b\x1b"]).figures
    assert [own.partition(",")[0] for own in captions] == ["a", r"b\x1b"]


def test_a_series_and_its_intervals_are_shifted_together_and_titles_stay_text():
    plot = replace(
        plot_of(**crossed(d=["$a$", "b"], n=[1, 2, 3])), looks={"t": {"color": "k"}, "u": {}}
    )
    ax = plot.against_factors().axes[0]
    at = [own.get_transform().transform([1, 95]) for own in (ax.lines[0], ax.collections[0])]
    close(*at)
    assert at[0][0] < ax.transData.transform([1, 95])[0] and not ax.title.get_parse_math()


@pytest.mark.parametrize(("panels", "ticks"), [(1, 5), (3, 3)])
def test_narrow_panels_of_power_have_fewer_ticks(panels, ticks):
    cells = crossed(d=[0, 1], n=range(panels))
    plot = plot_of(**cells, truth=1.0 * cells["d"])
    found = plot.facets("truth", ["n"]).axes[0].xaxis.get_major_locator().tick_values(0, 7.5)
    close(found, ticker.MaxNLocator(ticks).tick_values(0, 7.5))


def test_the_staircases_of_a_nested_loop_are_in_view():
    below = plot_of(**crossed(a="xy", b="xy")).nested_loops().axes[1]
    close(below.get_ylim(), [-1.1, 0.85])


def test_numbers_along_the_axis_never_slant():
    figure = plot_of(**crossed(n=[1, 2], d=range(3))).facets("n", ["d"])
    assert figure.axes[0].get_xticklabels()[0].get_rotation() == 0


@pytest.mark.parametrize("is_grid", [False, True])
def test_coverage_is_judged_at_the_studys_own_level(is_grid):
    summary = summary_of(cells_of(coverage_pct=[80.0]), is_grid=is_grid, level=0.8)
    text = terminal.summary_text(summary, "folder")
    assert "80.0" in text.split()


def test_the_figures_of_cells_have_the_studys_level_and_order(undrawn):
    section = cell_section(0.8, estimand=["b", "a"])
    assert [(part.estimand.iloc[0], level) for part, _, level in section.figures] == [
        ("b", 0.8),
        ("a", 0.8),
    ]
    many = cell_section(**crossed(estimand=list(map(str, range(25))), method="ab"))
    assert many.paragraphs == ["The first 24 of 25 figures are drawn. The table is whole."]


def test_trouble_keeps_the_order_of_the_table_and_names_the_first_condition():
    cells = cells_of(
        scenario=["t", "t", "t", "s"],
        method=["x", "y", "z", "x"],
        n=[1, 2, 3, 4],
        n_failed=1,
        failures=["b", "b", "a", "a"],
        n_rank_deficient=[2, 0, 0, 0],
    )
    assert digest.trouble(summary_of(cells, ["n"], is_grid=True)) == [
        "t, custom: x, y failed in 1 replicate of 1 (b); z failed in 1 replicate of 3 (a); "
        "2 replicates dropped a column.",
        "s, custom: x failed in 1 replicate of 4 (a).",
    ]


def test_a_calibrations_verdicts_follow_the_legend_in_a_notebook(monkeypatch):
    monkeypatch.setattr(digest.verdicts, "is_calibration", lambda summary: True)
    monkeypatch.setattr(digest.verdicts, "calibration_verdicts", lambda summary: ["A verdict."])
    assert re.search("(?s)100 of 100.*A verdict", digest.summary_html(summary_of(cells_of(n=[1]))))


@pytest.mark.parametrize(
    ("measure", "title"),
    [
        ("coverage_pct", "Coverage, %"),
        ("rmse", "Root mean square error"),
        ("rejection_pct", "Rejection of no effect, %"),
    ],
)
def test_the_usual_measures_have_their_titles(measure, title):
    assert plot_of(measure, n=[1, 2]).against_factors().get_supylabel() == title


def test_a_panel_has_round_ticks_a_margin_and_faint_bars_of_its_series_colour():
    figure = replace(plot_of(n=[1, 2]), looks={"t": {"color": "red"}}).against_factors()
    (ax,) = figure.axes
    close(ax.yaxis.get_major_locator().tick_values(0, 12), [0, 5, 10, 15])
    close(ax.collections[0].get_color(), [[1, 0, 0, 0.6]])
    assert (ax.get_xmargin(), ax.lines[0].get_ms()) == (0.1, 3)
    assert figure.legends[0].legend_handles[0].get_ms() == 4


def test_levels_that_are_words_or_truth_values_stay_text_along_the_axis():
    for levels in (["$a$", "b"], [False, True]):
        ticks = plot_of(d=levels).against_factors().axes[0].get_xticklabels()
        assert [own.get_text().lower() for own in ticks] == [str(x).lower() for x in levels]
        assert not any(own.get_parse_math() for own in ticks)


def test_nested_loops_write_their_levels_briefly():
    below = plot_of(d=[1 / 3, 0.5]).nested_loops().axes[1]
    assert below.texts[0].get_text() == "d: 0.3333, 0.5"


def test_a_factor_may_be_called_series():
    assert plot_of(series=[1, 2]).against_factors().get_supxlabel() == "series"
    assert plot_of(series=[1, 2]).cells.series.tolist() == [1, 2]


def test_power_goes_along_the_factor_that_moves_the_truth_most_on_average(undrawn):
    cells = crossed(d=[0, 1], n=[0, 1])
    assert plot_of(**cells, truth=[0, 0.002, 0.0, 0.0]).power() is not None
    assert plot_of(**cells, truth=[0, 0.0, 3.0, 1.0]).power() == ("truth", ["n"])


def test_figures_are_drawn_in_small_fonts():
    def size():
        yield dict(matplotlib.rcParams)

    with small_fonts():
        expected = list(size())
    assert report._drawn(size) == expected != list(size())


def test_a_cell_with_a_missing_figure_stays_in_the_grids_tables(undrawn, monkeypatch):
    monkeypatch.setattr(grid_sections, "_FIGURES", {})
    monkeypatch.setattr(grid_sections.comparison, "paper_scenarios", lambda manifest: [])
    grid = grid_of(coverage_pct=[95.0, np.nan])
    (section,) = grid_sections.sections(summary_of(grid.cells).manifest, grid, False)
    assert all(list(table.data.method) == ["sand", "jack"] for table in section.tables)


@pytest.mark.parametrize(("levels", "ticks"), [(8, 8), (9, 5)])
def test_one_panel_has_at_most_eight_ticks(levels, ticks):
    (ax,) = plot_of(n=range(10, 10 + levels)).against_factors().axes
    assert len(ax.get_xticks()) == ticks


def test_a_report_of_two_scenarios_names_both_and_folds_each(tmp_path, monkeypatch):
    line = ["scenario=paper", "scenario.include=[model4,model5]", "effects=[homogeneous]"]
    line += ["replicates=2", "methods=[sand]", "backend=serial", f"output={tmp_path}"]
    assert command("run", *line) == 0
    folded = []
    monkeypatch.setattr(report.Drawing, "add", lambda *arguments: folded.append(arguments[-1]))
    monkeypatch.setattr(Summary, "all_warnings", lambda self: ["An escape: \x1b"])
    with figures_in_words(), mock.patch.object(report, "Document") as document:
        report.publish_study(open_location(str(tmp_path)))
    title, _, warnings, *_ = document.call_args.args
    assert folded == [True, True] and title == "Simulation study: model4, model5"
    assert warnings == [r"An escape: \x1b"]


@pytest.mark.parametrize(("done", "is_killed"), [([True, True], False), ([True, False], True)])
def test_workers_are_killed_if_any_drawing_is_unfinished(done, is_killed):
    with report.Drawing(1) as drawing:
        drawing._pool = mock.Mock()
        drawing._parts = [SimpleNamespace(done=lambda own=own: own) for own in done]
    drawing._pool.shutdown.assert_called_once_with(kill_workers=is_killed)
