"""What a result tells a program, and what the functions tell someone who guesses."""

import ast
import doctest
import inspect
import re
import subprocess
import sys

import pandas as pd
import pytest

import wate_dist
from tests.support import PATIENTS, ROOT, analyse, patients, quietly, text_of
from wate_dist import InputError, WateWarning, estimate, run_study

DATA = patients()


def test_each_warning_has_a_row_and_the_same_code():
    data = DATA.assign(y=DATA.y.mask(DATA.index < 3), ward=DATA.index % 12)
    with pytest.warns(WateWarning) as caught:
        result = estimate(data, **PATIENTS, missing="drop", cluster="ward")
    assert {"dropped_rows", "few_clusters"} <= set(result.diagnostics.code)
    assert result.diagnostics.code.tolist() == [each.message.code for each in caught]
    assert result.diagnostics.message.tolist() == list(result.warnings)
    assert list(analyse(DATA).diagnostics) == ["code", "message"]


def test_the_manual_lists_exactly_the_codes_in_the_source():
    calls = (
        node
        for path in (ROOT / "wate_dist").rglob("*.py")
        for node in ast.walk(ast.parse(text_of(path)))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Diagnostic"
    )
    listed = re.findall(r"(?m)^\| `(\w+)` \|", text_of(ROOT / "docs" / "diagnostics.md"))
    assert sorted(listed) == sorted({call.args[0].value for call in calls})


def test_a_study_counts_warnings_by_code(tmp_path):
    def generate(rng, n):
        data = patients(n, int(rng.integers(1000)))
        return data.assign(**{str(rng.choice(["age", "income"])): 1.0})

    def ours(data, seed):
        return estimate(data, **PATIENTS, estimands="ATO", methods="sand")

    where = {"output": tmp_path / "study", "backend": "serial"}
    study = run_study(generate, analyses={"ours": ours}, sample_size=200, replicates=6, **where)
    for counts in (study.warnings, pd.read_csv(tmp_path / "study" / "warnings.csv")):
        assert counts.set_index("code").replicates["dropped_covariates"] == 6


def test_the_data_summary_says_how_each_column_was_read():
    data = DATA.assign(age=DATA.age.mask(DATA.index < 4), seen="2020-01-02")
    data.loc[::2, "seen"] = "2021-03-04"
    result = analyse(data, covariates=["age", "site", "seen"], missing="drop")
    found = result.data_summary.set_index("column")
    assert found.role.tolist() == ["treatment", "outcome", *["covariate"] * 3]
    assert found.type.tolist()[2:] == ["number", "category", "date"]
    assert found.missing.tolist() == [0, 0, 4, 0, 0]
    assert found["values"]["age"] == f"{data.age.min():g} to {data.age.max():g}"
    assert f"east ({(data.site == 'east').sum()})" in found["values"]["site"]
    assert found["values"]["seen"] == "2020-01-02 to 2021-03-04"
    assert "The data as it was read" in result.to_html()


@pytest.mark.parametrize("name", ["estimate", "estimate_survival", "weigh"])
def test_help_has_topics_and_no_shell(name):
    text = getattr(wate_dist, name).__doc__
    assert all(f"\n{head}:\n" in text for head in ("Args", "Columns and patients", "Weights"))
    assert not re.search(r"derive\.NAME|learner\.score=|variable_labels\.", text)


@pytest.mark.parametrize("name", sorted(set(wate_dist.__all__) - {"__version__"}))
def test_the_docstring_that_an_editor_shows_is_enough_for_a_first_call(name):
    item = inspect.unwrap(getattr(wate_dist, name))
    text = inspect.getdoc(item)
    if inspect.isfunction(item):
        listed = text.partition("Args:")[2].partition("Returns:")
        assert listed[2].strip()
        for parameter in inspect.signature(item).parameters:
            assert re.search(rf"\b{parameter}(, \w+)*: ", listed[0]), parameter
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = quietly(doctest.DocTestRunner().run, example)
    assert attempted and not failed


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"time": "y"}, "call estimate_survival"),
        ({"s_weights": "income"}, "Did you mean 'sample_weights'"),
        ({"na_values": [9]}, "file_options"),
        ({"subset": DATA.age > 40}, "subset"),
        ({"folds": 3}, "folds needs learner"),
    ],
)
def test_a_guess_gets_an_answer(settings, words):
    with pytest.raises(InputError, match=words):
        analyse(DATA, **settings)


def test_a_result_shows_only_documented_names():
    result, reference = analyse(DATA), text_of(ROOT / "docs" / "reference.md")
    reference = re.sub(r"(?s)```.*?```", "", reference)  # its examples
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`", reference))))
    public = [name for name in dir(result) if not name.startswith("_")]
    assert "table" in public and [name for name in public if name not in documented] == []
    assert result.plot_forest("ATO").figure is not None


@pytest.mark.slow
def test_mypy_catches_a_slip_of_the_pen(tmp_path):
    call = "wate_dist.{}(None, 'z', 'y', ['x'], {})"
    lines = ["import wate_dist", call.format("estimate", "family='binomial', methods='jack'")]
    lines += [call.format("estimate", slip) for slip in ("family='binomal'", "methods='jak'")]
    (tmp_path / "user.py").write_text("\n".join([*lines, call.format("estimat", "")]))
    line = [sys.executable, "-m", "mypy", tmp_path / "user.py"]
    done = subprocess.run(line, cwd=ROOT, capture_output=True, text=True)
    assert re.findall(r"user.py:(\d): error", done.stdout) == ["3", "4", "5"], done.stdout
