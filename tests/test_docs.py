"""The manual, as far as it can be checked without running whole studies."""

import inspect
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

import wate_dist
from scripts.tools import write_conf, write_reference
from tests.support import PATIENTS, ROOT, analyse, command, patients, quietly, text_of
from wate_dist import InputError
from wate_dist.stats.methods import METHODS

PAGES = {
    path.relative_to(ROOT).as_posix(): text_of(path)
    for path in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
}
UNRUN = ("docs/architecture.md",)  # which has its own test


def blocks(page, language):
    return "".join(re.findall(rf"(?s)```(?:{language})\n(.*?)```", PAGES[page]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page not in UNRUN and blocks(page, "python")]
)
def test_python_examples_run(page, tmp_path):
    code = blocks(page, "python")
    if "Rscript" in code and not shutil.which("Rscript"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Rscript is not on the PATH")
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},  # as in a terminal or a notebook
    )
    assert done.returncode == 0, done.stderr
    warned = re.findall(r"WateWarning: (.{,40})", done.stderr)
    assert [warning for warning in warned if warning not in PAGES[page]] == []
    outputs = re.findall(r"(?s)```text\n(.*?)```", PAGES[page])
    printed = re.sub(r"(?m) +$", "", done.stdout)
    assert outputs and all(output.strip() and output in printed for output in outputs)


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_computes(tmp_path):
    import nbclient
    import nbformat

    def shown(notebook):
        outputs = (out for cell in notebook.cells for out in cell.get("outputs", ()))
        return [out.data["text/plain"] for out in outputs if out.output_type == "execute_result"]

    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    stored = shown(notebook)
    assert len(stored) > 3 and shown(nbclient.execute(notebook, cwd=tmp_path)) == stored
    assert (tmp_path / "results" / "nhefs" / "tables.docx").exists()


@pytest.mark.slow
def test_the_site_builds_with_no_broken_link(tmp_path):
    line = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(line, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_extensions_in_the_architecture_page(tmp_path):
    """In a process of their own, since they register themselves."""
    checks = text_of(ROOT / "tests" / "stats" / "extension_checks.py")
    code = blocks("docs/architecture.md", "python") + checks
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()[-1:]) == (0, ["checked"]), done.stderr


def test_the_configuration_file_and_the_signature_follow_the_settings():
    assert all(text_of(path) == text for path, text in write_conf.texts().items())
    assert text_of(write_reference.PATH) == write_reference.text()
    parameters = inspect.signature(wate_dist.estimate).parameters
    assert (parameters["resamples"].default, parameters["reference"].default) == (200, None)
    assert all(f" {name}: " in wate_dist.estimate.__doc__ for name in parameters)
    with pytest.raises(TypeError, match="Did you mean 'cluster'"):
        analyse(patients(), clusters="age")


@pytest.mark.slow
def test_commands_compose(monkeypatch):
    monkeypatch.chdir(ROOT)
    text = "".join(blocks(page, "sh|bash") for page in PAGES)
    lines = re.findall(r"(?:wate-dist |-m wate_dist\.)([a-z]+ [^'\n]*)", text)
    assert len(lines) > 10
    assert [line for line in lines if command(*shlex.split(line), "--cfg", "job")] == []


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(target).lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


SETTINGS = {
    "An estimand other than the ATE": {"estimands": ["ATC", "ATB(3)", np.sqrt]},
    "`scale=odds_ratio`": {"outcome": "event", "family": "binomial", "scale": "odds_ratio"},
    "`trim`": {"trim": 0.35},
    "`cluster`": {"cluster": "clinic"},
    "`sample_weights`": {"sample_weights": "income"},
    "`estimator=hajek`": {"estimator": "hajek"},
    "Several arms": {"treatment": "site", "reference": "east", "treated": "west"}
    | {"covariates": ["age", "income"]},
    "`propensity_scores`": {"propensity_scores": "e"},
    "A time to event": {"time": "income", "event": "event", "horizons": 4, "covariates": ["age"]},
    "`learner`": {"learner": "glm", "folds": 2},
    "`weighting=ebal`": {"weighting": "ebal"},
    "`person_time`": {"outcome": "event", "person_time": "income", "covariates": ["age"]},
    "`censoring_model`": {"censoring_model": "age"},
    "`randomization`": {"randomization": "simple"},
    "`strata`": {"strata": "half"},
    "`target`": {"target": patients(300, 1).assign(half=lambda d: d.index % 2)},
    "`missing=impute`": {"missing": "impute", "imputations": 2},
    "`by`": {"by": "half"},
}
OF_SCORES = {"An estimand other than the ATE", "`trim`", "`propensity_scores`", "`learner`"}
APART = {
    "Several arms": {"An estimand other than the ATE", "`propensity_scores`"},
    "A time to event": {"`scale=odds_ratio`", "`person_time`"},
    "`learner`": {"`estimator=hajek`", "`propensity_scores`"},
    "`person_time`": {"`scale=odds_ratio`"},
    "`weighting=ebal`": {*OF_SCORES, "`randomization`"},
    "`randomization`": OF_SCORES,
    "`target`": OF_SCORES - {"`learner`"},
}


def combinations():
    """The manual's table, as {setting: {method: cell}}."""
    table = re.search(r"(?m)^\| Setting \| `sand`.*\n(\|.*\n)+", PAGES["docs/combinations.md"])[0]
    header, _, *rows = (line.strip("| ").split(" | ") for line in table.splitlines())
    return {
        setting: {
            method: cell
            for methods, cell in zip(header[1:], cells, strict=True)
            for method in re.findall(r"\w+", methods)
        }
        for setting, *cells in rows
    }


@pytest.mark.parametrize(
    "pair", list(itertools.combinations_with_replacement(SETTINGS, 2)), ids=str
)
def test_each_pair_in_the_table_of_combinations(pair):
    data, table = patients().eval("event = y > 8\ne = 0.2 + age / 150"), combinations()
    data = data.assign(half=data.index % 2, clinic=data.age)
    settings = PATIENTS | SETTINGS[pair[0]] | SETTINGS[pair[1]] | {"resamples": 20}
    assert set(table[pair[0]]) == set(METHODS) - {"replicates"}
    run = wate_dist.estimate
    if "A time to event" in pair:
        run, _ = wate_dist.estimate_survival, settings.pop("outcome")
        settings.pop("estimator", None)  # the curves are Hajek's
    if "`missing=impute`" in pair:
        data["age"] = data.age.mask(data.index % 9 == 0)
    if "Several arms" in pair and "trim" in settings:
        settings["trim"] = 0.2
    if "`censoring_model`" in pair and "A time to event" not in pair:
        data[settings["outcome"]] = (
            data[settings["outcome"]].astype(float).mask(data.index % 7 == 0)
        )
    if pair[1] in APART.get(pair[0], ()) or pair[0] in APART.get(pair[1], ()):
        words = r"two arms|cannot be used|augmented|[lL]eave \w+ out|belongs to estimate"
        with pytest.raises(InputError, match=words):
            quietly(run, data, **settings)
        return
    allowed = [
        method for method in METHODS if {table[each].get(method) for each in pair} == {"yes"}
    ]
    asked = ["all", *{"sand_known"}.intersection(allowed)]
    found = quietly(run, data, methods=asked, **settings).table
    assert list(found.method.unique()) == allowed and (found.status == "ok").all()
    for method in METHODS.keys() - allowed:
        with pytest.raises(InputError, match=f"'{method}' cannot be used here: it "):
            quietly(run, data, methods=method, **settings)
