"""Benchmarks and long studies seldom run, so these tests keep them in step with the package."""

import importlib

import pytest

from tests.support import ROOT, command, rows_of

pytestmark = pytest.mark.slow
SCRIPTS = [
    f"scripts.{folder}.{path.stem}"
    for folder in ("benchmarks", "validation")
    for path in sorted((ROOT / "scripts" / folder).glob("[a-z]*.py"))
]


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_can_be_imported_and_says_what_it_does(name):
    assert importlib.import_module(name).__doc__


def test_the_profile_finds_each_part_of_the_engine():
    from scripts.benchmarks.speed import profile

    assert min(profile(replicates=4).values()) > 0


def test_a_stored_study_can_be_repeated_as_further_replicates(tmp_path):
    from scripts.benchmarks.footprint import repeat_study

    once, thrice = str(tmp_path / "once"), str(tmp_path / "thrice")
    settings = ["+scenario=model2", "replicates=2", "resamples=10", "backend=serial"]
    assert command("run", *settings, f"output={once}") == 0
    assert repeat_study(once, thrice, 3) == len(rows_of(thrice)) == 3 * len(rows_of(once))
