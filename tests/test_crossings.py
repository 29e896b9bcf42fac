"""A seeded slice of the crossing study, and the checks that keep the study whole."""

import numpy as np
import pytest

from scripts.crossings import (
    arrays,
    bias,
    checks,
    draws,
    extensions,
    manual,
    over_time,
    parts,
    spread,
)
from scripts.crossings.axes import AXES, PLAIN, RULES, refused
from scripts.crossings.calls import NOT_CROSSED, call, settings_of
from tests.support import text_of
from wate_dist.settings import KEYS

TRIPLES = arrays.stored(3)


def some(crossings, count, seed):
    return [crossings[i] for i in np.random.default_rng(seed).permutation(len(crossings))[:count]]


SLICE = [
    *(("bias", c) for c in some(TRIPLES, 8, 0)),
    *(("identities", c) for c in some(TRIPLES, 5, 1)),
    *(("over_time", c) for c in some(list(over_time.crossings()), 4, 4)),
    *(("extensions", c) for c in some(list(extensions.crossings()), 4, 5)),
    *(("one_dealing", parts.nearest_in_parts(c)) for c in some(TRIPLES, 2, 3)),
    *(
        ("spread", c)
        for c in some([c for name, c in checks.tasks() if name == "spread_alone"], 3, 2)
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "crossing"), SLICE, ids=str)
def test_a_slice(name, crossing):
    checked = checks.run(name, crossing)
    assert checked.comparisons and checked.findings == []


@pytest.mark.parametrize("analysis", extensions.ANALYSES)
def test_each_extension_against_its_oracle(analysis):
    checked = checks.run("extensions", extensions.Extension(analysis, ("sample_weights",)))
    assert checked.comparisons and checked.findings == []


@pytest.mark.slow
def test_every_refusal_gives_its_reason():
    assert [c for c, _ in refused() if checks.run("refusal", c).findings] == []
    assert {reason for _, reason in refused()} == {rule.reason for rule in RULES} - {""}


@pytest.mark.slow
@pytest.mark.parametrize("strength", [2, 3])
def test_the_arrays_cover_all_that_is_accepted(strength):
    rows = arrays.stored(strength)
    assert not any(rule.holds(row._asdict()) for rule in RULES for row in rows)
    assert arrays.uncovered(rows, strength) == set()
    assert arrays.uncovered(rows[1:], strength)


def test_every_setting_has_an_axis_or_a_reason():
    tables = draws.draw(PLAIN._replace(target="outside"), np.random.default_rng(0), 50)
    crossed = {setting for c in TRIPLES for setting in settings_of(c, tables)}
    others = *over_time.crossings(), *extensions.crossings()
    crossed |= {key for c in others for key in c.settings()} - NOT_CROSSED.keys()
    assert crossed | NOT_CROSSED.keys() == KEYS.keys()
    assert crossed.isdisjoint(NOT_CROSSED) and list(AXES) == list(PLAIN._fields)


@pytest.mark.slow
def test_the_manual_follows_the_study():
    assert text_of(manual.PATH) == manual.text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feature", "ignored"),
    [
        ({"sample_weights": "yes"}, {"sample_weights": None}),
        ({"subset": "yes"}, {"subset": None}),
        ({"subset": "named"}, {"subset": None}),
        ({"weighting": "known"}, {"weights": None}),
        ({"truncate": "yes", "model": "none"}, {"truncate": None}),
        ({"censoring": "yes", "model": "none"}, {"censoring_model": None, "missing": "drop"}),
        ({"target": "weighted"}, {"target_weights": None}),
        ({"gaps": "auxiliary"}, {"auxiliary": None}),
        ({"outcome": "survival", "model": "none", "entry": "late"}, {"entry": None}),
    ],
    ids=str,
)
def test_ignoring_a_feature_falls_into_its_trap(feature, ignored, monkeypatch):
    monkeypatch.setattr(bias, "call", lambda *given, **own: call(*given, **own | ignored))
    findings = checks.run("bias", PLAIN._replace(**feature)).findings
    assert any(": too " in finding.what for finding in findings)


@pytest.mark.slow
def test_a_design_that_is_ignored_shows_in_the_spread(monkeypatch):
    monkeypatch.setattr(spread, "call", lambda *given, **own: call(*given, **own, cluster=None))
    findings = checks.run("spread", PLAIN._replace(cluster="sites")).findings
    assert any("sand is too small" in finding.what for finding in findings)
