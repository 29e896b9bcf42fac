"""What an author pastes into a paper says what the result's tables say, and fits the page."""

import html
import os
import re
import shutil
import subprocess

import docx
import numpy as np
import pandas as pd
import pytest

from tests.reporting.examples import EXAMPLES
from tests.support import analyse, patients, text_of
from wate_dist.reporting.analysis.opening import opening

FIGURE = r"[-−]?\d+\.\d+"


@pytest.fixture(scope="module", params=[(e, labelled) for e in EXAMPLES for labelled in (0, 1)])
def result(request):
    example, labelled = request.param
    return example(labelled)


def figures_in(text):
    return [each.replace("\u2212", "-") for each in re.findall(FIGURE, text)]


def rounds_to(figures, values):
    """As they are, or as percentages."""
    return len(figures) == len(values) and any(
        all(
            abs(float(text) - factor * value) <= 0.5001 * 10 ** -len(text.partition(".")[2])
            for text, value in zip(figures, values, strict=True)
        )
        for factor in (1, 100)
    )


def leading(result, frame):
    frame = getattr(result.overall or result, frame)
    return frame[(frame.method == "jack") & (frame.estimand == frame.estimand.iloc[0])]


def test_each_figure_of_the_main_table_is_its_own_rounded(result):
    table, limits = result.summary(), ["estimate", "ci_low", "ci_high"]
    cells = [figures_in(cell) for cell in table.iloc[:, 1:].to_numpy().ravel() if " to " in cell]
    for frame in ("table", "means"):
        for row in leading(result, frame)[limits].to_numpy():
            cells.remove(next(cell for cell in cells if rounds_to(cell, row)))
    assert cells == []
    shown = table["P value"][table.iloc[:, -2].str.contains(" to ")]
    for text, p in zip(shown, leading(result, "table").p_value, strict=True):
        assert p < 0.001 if text == "<0.001" else rounds_to([text], [p])


def test_each_figure_of_the_opening_is_one_of_the_results(result):
    whole, text = result.overall or result, " ".join(opening(result))
    frames = [leading(result, "table"), leading(result, "means"), whole.tests, result.tests]
    frames += [whole.sensitivity, whole.balance.abs(), result.table]
    known = pd.concat([each.select_dtypes("number").stack() for each in frames]).to_numpy()
    table_one = whole.table_one().iloc[:, -1]
    figures = figures_in(text.replace("<0.001", "").replace("< 0.001", ""))
    assert len(figures) >= 5
    for figure in figures:
        in_table_one = figure in {cell.lstrip("-") for cell in table_one}
        assert in_table_one or any(rounds_to([figure], [v]) for v in [*known, *-known]), figure
    effects = leading(result, "table")[["estimate", "ci_low", "ci_high"]].to_numpy()
    intervals = re.findall(rf"{FIGURE}[^.(]*\(95% CI, [^)]*\)", text)
    assert intervals
    assert all(any(rounds_to(figures_in(each), row) for row in effects) for each in intervals)


@pytest.mark.slow
def test_the_saved_files_agree_and_the_latex_fits(result, tmp_path):
    result.save(tmp_path)
    for path in (tmp_path / "tables").glob("*.csv"):
        assert not (twin := tmp_path / path.name).exists() or text_of(twin) == text_of(path)
    page = html.unescape(text_of(tmp_path / "report.html")).replace("\u2212", "-")
    word = docx.Document(tmp_path / "tables.docx")
    cells = {c.text.replace("\u2212", "-") for t in word.tables for r in t.rows for c in r.cells}
    for effect in filter(figures_in, result.summary().iloc[:, -2]):
        assert effect in page and effect in cells

    if not shutil.which("pdflatex"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("pdflatex is not on the PATH")
    tables = [rf"\input{{tables/{path.name}}}\clearpage" for path in tmp_path.glob("tables/*.tex")]
    lines = [r"\documentclass{article}\usepackage{booktabs}\begin{document}", *tables]
    (tmp_path / "paper.tex").write_text("\n".join([*lines, r"\end{document}"]))
    line = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert "P value s" not in text_of(tmp_path / "tables" / "effects.tex").replace("~", " ")
    assert len(tables) > 2 and done.returncode == 0, done.stdout
    assert not re.findall(r"Overfull.*|.*too large.*", done.stdout)


def test_the_largest_difference_is_the_largest_in_table_one():
    data = patients(seed=3).assign(band=lambda d: (d.age // 15).astype(str) + "x")
    result = analyse(
        data, covariates=None, propensity="ns(income, df=3)", outcome_model="band", estimands="ATE"
    )
    largest = pd.to_numeric(result.table_one().iloc[:, -1]).abs().max()
    (sentence,) = [each for each in opening(result) if "standardized" in each]
    assert f"{largest:.2f}" in sentence


def test_a_bootstrap_is_not_credited_with_the_sandwichs_figures():
    data = patients().assign(half=lambda d: d.index % 2)
    result = analyse(data, by="half", methods="boot1", estimands="ATO")
    sentences = result.methods_text().split(". ")
    assert "bootstrap" in next(each for each in sentences if "errors of the effects" in each)
    assert "sandwich" in next(each for each in sentences if "P value for interaction" in each)
    assert "sandwich" in result.summary().attrs["footnote"]


def test_an_e_value_of_one_does_not_deny_a_significant_difference():
    z = np.repeat([1, 0], [100, 100])
    y = np.concatenate([np.arange(100) < 7, np.arange(100) < 1])
    result = analyse(
        pd.DataFrame({"z": z, "y": y}),
        covariates=None,
        propensity="1",
        estimator="hajek",
        family="binomial",
        estimands="ATE",
        methods="sand",
    )
    assert result.table.ci_low[0] > 0 and result.sensitivity.e_value_limit[0] == 1
    sentences = re.split("[.>]", result.to_html())
    (sentence,) = [each for each in sentences if re.search("(includes|included|holds) ", each)]
    assert "ratio" in sentence
