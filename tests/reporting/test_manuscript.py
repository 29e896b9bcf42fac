"""A protocol's manuscript, and what smallest_cell keeps out of every file."""

import io
import re
import shutil
import subprocess
from datetime import UTC, datetime

import docx
import numpy as np
import pandas as pd
import pytest

from tests.analysis.test_protocol import DATA, DEATH, only, run, single
from tests.support import analyse, contents, survive, text_of
from wate_dist import InputError, combine
from wate_dist.reporting.analysis.disclosure import without_numbers
from wate_dist.reporting.forest import ratio_ticks
from wate_dist.reporting.render.table import INDENT
from wate_dist.results.counts import published


@pytest.fixture(scope="module")
def results():
    return run(time_unit="days", subset={"Aged 25 or more": "age >= 25"})


def block(results, name):
    table = results.summary()
    heads = table.Outcome.where(~table.Outcome.str.startswith(INDENT)).ffill()
    own = table[heads == name][1:]
    return {row[0].strip(INDENT): row[1:] for row in own.to_numpy().tolist()}


def as_ratio(row):
    return f"{row.estimate:.2f} ({row.ci_low:.2f} to {row.ci_high:.2f})"


def test_table_two(results):
    data, death = DATA[DATA.age >= 25], block(results, "Death")
    arms = [data[data.z == arm] for arm in (1, 0)]
    assert death["Events, No."][:2] == [str(own.died.sum()) for own in arms]
    rates = [1000 * 365.25 * own.died.sum() / own.days.sum() for own in arms]
    assert death["Crude rate per 1,000 person-years"][:2] == [f"{rate:,.1f}" for rate in rates]
    ratios = single(data, **DEATH, scale="ratio", methods="jack")
    risk, _, hazard = ratios.table.itertuples()
    assert death["Risk ratio"][:2] == [as_ratio(risk), "Reference"]
    assert death["Weighted cause-specific hazard ratio"][0] == as_ratio(hazard)
    assert death["Crude cause-specific hazard ratio"][0] == as_ratio(ratios.unadjusted.iloc[-1])
    moved = single(data, **DEATH | {"cause": "moved"}, methods="jack").table.iloc[-1]
    competing = block(results, "Moved (competing event)")
    assert competing["Weighted cause-specific hazard ratio"][0] == as_ratio(moved)
    assert "time after a competing event as event-free" in results.summary().attrs["footnote"]


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_a_risk_has_its_difference_and_ratio_on_any_scale(scale):
    outcomes = {"Death": {"outcome": "died", "family": "binomial"}}
    found, plain = (
        block(only(outcomes=outcomes, scale=own), "Death") for own in (scale, "difference")
    )
    for label in ("Risk difference, percentage points", "Risk ratio"):
        assert found[label][0] == plain[label][0]
    assert ("Odds ratio" in found) == (scale == "odds_ratio")


def test_the_methods_say_what_is_shared_once_and_then_what_differs():
    outcomes = {"Death": DEATH | {"end": 40}, "Any death": {"time": "days", "event": "died"}}
    text = only(outcomes=outcomes, sensitivity_analyses={"Cut": {"truncate": 0.9}}).methods_text()
    assert text.count("Propensity scores were estimated") == 1
    (own,) = [paragraph for paragraph in text.split("\n\n") if "censored at" in paragraph]
    assert own.startswith("For “Death”")
    assert "In “Cut”, within each group, weights were truncated at their 90th percentile." in text
    assert "Variance estimation for weighted" not in text  # which has no time to event


def test_forest_plots(results):
    texts = [text.get_text() for text in results.plot_forest("subgroup").texts]
    men = DATA.query("age >= 25 and male == 1 and z == 1")
    assert f"{men.died.sum()} / {len(men)}" in texts and "P for\ninteraction" in texts
    assert any(text.startswith("← Favours z = 1") for text in texts)
    texts = [text.get_text() for text in results.plot_forest("sensitivity").texts]
    assert {"Primary analysis", "Truncated", "Nobody", "No estimate"} <= set(texts)
    better = only(better="higher", sensitivity_analyses={"All": {"estimands": "ATE"}})
    assert "Favours z = 1 →" in [text.get_text() for text in better.plot_forest().texts]


def test_a_ratio_axis_has_round_ticks_that_span_it_and_do_not_touch():
    rng = np.random.default_rng(0)
    for low, high in np.exp(
        np.sort(rng.normal(size=(300, 2)) * 10 ** rng.uniform(-3, 1.5, (300, 1)))
    ):
        ticks = ratio_ticks(low, high)
        assert ticks[0] <= low and high <= ticks[-1] and 1 in ticks.round(9)
        assert np.diff(np.log(ticks)).min() > np.ptp(np.log(ticks)) / 13


def words_of(content):
    file = docx.Document(io.BytesIO(content))
    cells = [cell.text for table in file.tables for row in table.rows for cell in row.cells]
    return file, "\n".join([*(each.text for each in file.paragraphs), *cells])


@pytest.mark.slow
def test_the_files(tmp_path):
    name = r"../<b>&\input{x}=1"
    results = run(outcomes={name: DEATH, "Score": {"outcome": "y"}}, title=name)
    results.save(folder := tmp_path / "paper")
    assert [path.name for path in tmp_path.iterdir()] == ["paper"]
    assert "<b>" not in text_of(folder / "report.html")
    file, text = words_of((folder / "manuscript.docx").read_bytes())
    headings = [each.text for each in file.paragraphs if each.style.name == "Heading 1"]
    assert headings[-2:] == ["Supplement", "References"] and name in text
    assert all(warning in text for warning in results.warnings)
    captions = [
        "".join(each._p.xpath(".//w:t/text()")).partition(". ")[0]
        for each in file.paragraphs
        if each.style.name == "Caption"
    ]
    assert captions[:7] == [
        "Table 1",
        "Table 2",
        *(f"Figure {i}" for i in (1, 2, 3, 4)),
        "Table S1",
    ]
    assert all(picture.get("descr") for picture in file.element.xpath("//wp:docPr"))
    assert abs((file.core_properties.created - datetime.now(UTC)).total_seconds()) < 3600
    assert text_of(folder / "tables" / "table_one.tex").count(r"\begin{table}") == 1
    if shutil.which("pdflatex"):
        line = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "manuscript.tex"]
        assert subprocess.run(line, cwd=folder, capture_output=True).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"outcomes": {"Nobody's": {"outcome": "y", "subset": "age > 200"}, "Death": DEATH}},
        {"subset": "age > 200"},
        {"treatment": "site", "covariates": ["age"], "reference": "east", "contrasts": "pairs"},
        {
            "randomization": "simple",
            "estimands": None,
            "sensitivity_analyses": None,
            "outcomes": {"Rate": {"outcome": "died", "person_time": "days"}},
        },
        {
            "negative_controls": {
                f"C{i}": {"outcome": "fell", "subset": f"age > {i + 20}"} for i in range(26)
            },
            "smallest_cell": 11,
        },
    ],
    ids=["the primary fails", "all fail", "three arms", "a trial's rate", "many controls"],
)
def test_awkward_protocols_are_saved(tmp_path, changes):
    results = run(**changes)
    results.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "estimates.csv").analysis) == set(results.statuses)
    assert not re.search(
        r"\bnan\b|None\.", words_of((tmp_path / "manuscript.docx").read_bytes())[1]
    )


def test_results_with_other_arms_get_a_table_each():
    one, other = single(DATA, outcome="y"), single(DATA, outcome="y", treatment="male")
    assert combine({"Drug": one, "Sex": other}).summary().Outcome.tolist().count("Sex") == 0
    assert "Table 3. Outcomes" in combine({"Drug": one, "Sex": other}).to_html()


@pytest.mark.parametrize(
    ("count", "limit", "shown"),
    [
        (0, 11, "<11"),
        (10, 11, "<11"),
        (11, 11, "11"),
        (14, 11, "11"),
        (15, 11, "20"),
        (1234, 11, "1,230"),
        (7, 5, "5"),
        (8, 5, "10"),
        (3, None, "3"),
    ],
)
def test_published_counts(count, limit, shown):
    assert f"{published(count, limit):,}" == shown


def test_warnings_lose_their_numbers():
    message = "Where stage is 2: Dropped 1 row in 'x 3' (1,204), 12.5% under ATB(3); use boot1."
    hidden = "Dropped [withheld] rows in 'x 3' ([withheld]), [withheld] under ATB(3); use boot1."
    assert without_numbers(message) == f"Where stage is 2: {hidden}"


def with_few(count):
    """So many of the treated are of a rare kind, and so many others had a rare event."""
    place = DATA.groupby("z").cumcount()
    few = np.where(DATA.z == 1, count, 40)
    return DATA.assign(
        kind=np.where(place < few, "rare", DATA.site), event=1 * place.between(100, 99 + few)
    )


def test_a_small_cell_takes_its_percentages_and_another_with_it():
    table = analyse(
        with_few(7), covariates=["age", "kind"], estimands="ATT", smallest_cell=11
    ).table_one()
    rows = {row[0].strip(INDENT): row[1:] for row in table.to_numpy().tolist()}
    assert rows["rare"] == [
        "<11",
        f"40 ({40 / (DATA.z == 0).sum():.0%})".replace("%", ""),
        "NA",
        "NA",
        "NA",
        "NA",
    ]
    assert sum(rows[level][3] == "NA" for level in ("east", "north", "west")) == 1


@pytest.mark.parametrize("flip", [0, 1])
def test_an_estimate_that_rests_on_few_is_withheld(flip):
    def summary(count):
        data = with_few(count).eval(f"event = abs({flip} - event)")
        return analyse(data, outcome="event", smallest_cell=11).summary().to_numpy().tolist()

    assert summary(10)[1][1:] == ["NA", "NA", "Withheld", "NA"]
    assert "NA" not in summary(11)[1]


def test_two_horizons_with_few_events_between_them():
    summary = survive(DATA, horizons=[20, 21, 45], measures="risk", smallest_cell=11).summary()
    assert [cell == "Withheld" for cell in summary.iloc[1:, 3]] == [False, True, False]


@pytest.mark.slow
@pytest.mark.parametrize("in_protocol", [False, True])
def test_no_saved_file_has_an_exact_count(tmp_path, in_protocol):
    data = with_few(7).assign(income=DATA.income.mask(DATA.index < 3))
    settings = {"covariates": ["age", "income", "kind"], "missing": "drop", "smallest_cell": 11}
    settings |= {"subset": {"Not the oldest": "age < 89"}, "estimands": "ATT"}
    if in_protocol:
        outcomes = {"Death": DEATH, "Rare": {"outcome": "event"}}
        saved = only(data, **settings, outcomes=outcomes, subgroups=["kind"])
        result = saved["Death"]
    else:
        saved = result = single(data, **settings, **DEATH)
    saved.save(tmp_path)
    true = {*result.arms.values(), *result.events.values(), result.n_patients} - {11}
    true = {count for count in true if count % 10}
    assert len(true) > 2
    for path, content in contents(tmp_path).items():
        if path.suffix in (".csv", ".tex", ".html", ".docx"):
            text = words_of(content)[1] if path.suffix == ".docx" else content.decode()
            text = re.sub(
                r'"data:[^"]*"|(?s:<style>.*</style>)|sha256:\w+|\{[\d.]+\\linewidth', "", text
            )
            assert not true & set(map(int, re.findall(r"(?<![\d.])\d{3}(?![\d.])", text))), path
            assert not re.search(r"\d\.\d{7}|n\W=\W(\d|10)\b|\b[37] (rows|participants)", text), (
                path
            )
    curves = pd.read_csv(tmp_path / "curves.csv").dropna(subset="risk")
    analysed = data[result.weights.ATT.notna()]
    for arm, own in curves.groupby("arm"):
        times = analysed.days[(analysed.z == arm) & (analysed.died == 1)]
        assert len(own) > 3 and np.diff([0, *((times <= t).sum() for t in own.time)]).min() >= 11


@pytest.mark.slow
def test_a_guarded_report_is_not_saved_beside_an_exact_one(tmp_path):
    analyse(DATA).save(tmp_path)
    guarded, before = analyse(DATA, smallest_cell=11), contents(tmp_path)
    with pytest.raises(InputError, match="save to an empty folder"):
        guarded.save(tmp_path)
    with pytest.raises(InputError, match="a row for each patient"):
        guarded.save(tmp_path / "new", write_weights=True)
    assert contents(tmp_path) == before
