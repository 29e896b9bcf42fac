"""The manual, as far as it can be checked without running whole studies."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.support import ROOT, command
from wate_dist.stats.methods import refusal

PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(page, language):
    return "".join(re.findall(rf"(?s)```(?:{language})\n(.*?)```", PAGES[page]))


@pytest.mark.parametrize("page", ["README.md", "docs/analysis.md"])
def test_python_examples_run(page, tmp_path):
    code = blocks(page, "python")
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"ATO +jack +\d", done.stdout)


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
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_table_of_combinations():
    table = re.search(r"(?m)^\| Setting \| `sand`.*\n(\|.*\n)+", PAGES["docs/analysis.md"])[0]
    header, _, *rows = (line.strip("| ").split(" | ") for line in table.splitlines())
    assert rows
    for setting, *cells in rows:
        flags = {"hajek": "hajek" in setting, "known_scores": "propensity_scores" in setting}
        for methods, cell in zip(header[1:], cells, strict=True):
            for method in re.findall(r"\w+", methods):
                assert cell == ("refused" if refusal(method, **flags) else "yes")
