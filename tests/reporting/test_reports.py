"""Reports, their figures and their tables."""

import os
import re
import shutil
import zipfile

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

from tests.support import analyse, command, patients, text_of
from wate_dist.reporting.style import METHOD_STYLES

pytestmark = pytest.mark.slow

HOSTILE = ["<b>x_1</b>", "50% & $up$", "=1+1", r"$\frac{$", "@SUM(A1)"]


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    output, data = tmp_path_factory.mktemp("analysis"), patients()
    data = data.assign(
        z=data.z.map({0: "<script>alert(1)</script>", 1: "$_$"}),
        **{name: (data.index * (3 + i) % 17) for i, name in enumerate(HOSTILE[1:])},
    ).rename(columns={"y": HOSTILE[0]})
    data.to_csv(output / "data.csv")
    keys = ["treatment=z", "treated=$_$", f"outcome={HOSTILE[0]}", "methods=all"]
    keys += [f"covariates=[age,{','.join(HOSTILE[1:])}]", f"data={output}/data.csv"]
    assert command("analyze", *keys, f"output={output}") == 0
    return output


def study_report(output, *settings):
    assert command("run", *settings, "backend=serial", f"output={output}") == 0
    assert command("report", f"output={output}") == 0
    return text_of(output / "report.html")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    output = tmp_path_factory.mktemp("study")
    study_report(output, "+scenario=model5", "replicates=30", "effects=heterogeneous")
    return output


def test_a_studys_figures_and_tables(study):
    kinds = ["coverage", "efficiency", "bias", "zip", "radar"]
    stems = ["scores", *(f"model5-heterogeneous-{kind}" for kind in kinds)]
    figures = {path.name for path in (study / "figures").iterdir()}
    assert figures == {f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf")}
    stem = study / "tables/model5-heterogeneous-both_correct-ps_correct"
    first = pd.read_csv(study / "summary.csv").iloc[0]
    assert pd.read_csv(f"{stem}.csv").coverage_pct[0] == first.coverage_pct
    row = next(line for line in text_of(stem.with_suffix(".tex")).splitlines() if "ATE &" in line)
    assert f"{first.coverage_pct:.2f} ({first.coverage_pct_mcse:.2f})" in row.split(" & ")[4]
    assert "beside the paper" in text_of(study / "report.html")


@pytest.mark.parametrize(
    "settings",
    [
        "replicates=1 methods=jack estimands=ATTZ(3) specifications=both_wrong scenario.noise_sd=2",
        "replicates=5 sample_size=3 methods=[sand,jack,boot1] specifications=or_correct",
        "replicates=9 scenario.homogeneous=0 methods=sand",
    ],
)
def test_any_part_of_the_grid(tmp_path, settings):
    page = study_report(tmp_path, "+scenario=model2", "effects=homogeneous", *settings.split())
    assert "The study is complete" in page
    assert "beside the paper" not in page


def test_an_unfinished_study_says_so(study, tmp_path):
    shutil.copytree(study, tmp_path, dirs_exist_ok=True)
    min((tmp_path / "replicates").iterdir()).unlink()  # the first shard has one replicate
    assert command("report", f"output={tmp_path}") == 0
    assert re.search("Warning.*unfinished: 29 of 30", text_of(tmp_path / "report.html"))


def test_labels_stay_text_in_latex_and_spreadsheets(analysis):
    assert r"50\% \& \$up\$ &" in text_of(analysis / "tables/balance.tex")
    for name in ("balance.csv", "tables/balance.csv"):
        labels = pd.read_csv(analysis / name).covariate.tolist()
        assert labels == ["age", HOSTILE[1], "'=1+1", HOSTILE[3], "'@SUM(A1)"]


def leaked(files, data, means):
    """The values of the data that some file shows to four digits, other than as `means`."""
    text = re.sub('src="data:[^"]*"', "", " ".join(files))
    shown = {float(x) for x in re.findall(r"\d+\.?\d*(?:e[-+]?\d+)?", text.replace(",", " "))}
    shown |= {
        float(x.replace(",", "")) for x in re.findall(r"(?<![\d.])\d{1,3}(?:,\d{3})+\.?\d*", text)
    }
    shown = {x for x in shown if not np.isclose(x, means, rtol=0, atol=1).any()}
    values = data[["y", "income"]].to_numpy().ravel()
    numbers = [v for v in values if any(abs(v - x) <= 5e-4 * v for x in shown)]
    return numbers + [name for name in data.id if name in text]


def test_a_report_holds_no_row_of_the_data(tmp_path):
    # Far from any figure that a report has reason to show, so that a match is a leak.
    data = patients().eval("y = 700000 + 1000 * y\nincome = 40000 + 1000 * income")
    data = data.assign(id=[f"patient-{i}" for i in range(400)])
    data.to_csv(tmp_path / "data.csv")
    keys = ["treatment=z", "outcome=y", "covariates=[age,income,site]", "cluster=id"]
    assert command("analyze", *keys, f"data={tmp_path}/data.csv", f"output={tmp_path}/out") == 0
    written = [p for p in tmp_path.glob("out/**/*.*") if p.suffix not in (".png", ".pdf", ".docx")]
    assert len(written) > 5
    result = analyse(data.set_index("id", drop=False), cluster="id")
    files = [*(text_of(path) for path in written), result.to_html(), result._repr_html_()]
    files.append(
        zipfile.ZipFile(tmp_path / "out" / "tables.docx").read("word/document.xml").decode()
    )
    means = [
        *result.means[["estimate", "ci_low", "ci_high"]].to_numpy().flat,
        *result.baseline["mean"],
    ]
    assert leaked(files, data, means) == []
    for leak in (f"{data.y[7]:.4g}", f"{data.income[7]:,.1f}", data.id[7]):
        assert leaked([*files, f"<td>{leak}</td>"], data, means)
    assert "<b>" not in analyse(data.rename(columns={"y": "<b>"}), outcome="<b>")._repr_html_()


def test_plots_take_and_return_axes():
    matplotlib.use("agg")
    result = analyse(patients(), estimands=["ATT", "ATO"])
    for name in ("forest", "overlap", "balance", "effective_sizes"):
        plot, ax = getattr(result, f"plot_{name}"), Figure().subplots()
        assert plot(ax) is ax
        assert plot().has_data()
    sand = result.plot_forest(Figure().subplots()).lines[:4:2]
    assert [point.get_xdata()[0] for point in sand] == result.table.estimate[::2].tolist()
    assert {point.get_color() for point in sand} == {METHOD_STYLES["sand"]["color"]}


@pytest.mark.parametrize("width", [1280, 400])
def test_reports_load_offline_in_a_browser(analysis, study, width):
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        page, events = browser.new_page(viewport={"width": width, "height": 900}), []
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(str(event)))
        page.on("request", lambda request: events.append(request.url))
        addresses = [(output / "report.html").as_uri() for output in (study, analysis)]
        for address in addresses:
            page.goto(address)
            assert page.evaluate("document.documentElement.scrollWidth") == width
            assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") >= 4
        assert events == addresses
        assert page.locator("h1").inner_text() == f"The effect of z on {HOSTILE[0]}"
        assert page.locator("b, script").count() == 0
