"""The functions' arguments and help, and what they say to a wrong name."""

import enum
import inspect
from typing import TypedDict

import numpy as np
import pytest

import wate_dist
from tests.support import (
    PATIENTS,
    analyse,
    in_centres,
    quietly,
)
from wate_dist import InputError, WateWarning
from wate_dist.analysis import api
from wate_dist.analysis.choice import Choice
from wate_dist.analysis.designs.strata import InStrata
from wate_dist.analysis.outcomes.averaged import Averaged
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.record import Evidence
from wate_dist.analysis.weights.base import WeightingMethod
from wate_dist.analysis.weights.scores import ScoreMethod
from wate_dist.configuration import loading
from wate_dist.errors import Diagnostic, explained_by
from wate_dist.stats.tilts import Tilt

DATA = in_centres()


@pytest.mark.parametrize(
    ("function", "name", "words"),
    [
        ("weigh", "time", "call estimate_survival"),
        ("weigh", "event", "call estimate_survival"),
        ("weigh", "outcome", "belongs to estimate."),
        ("weigh", "family", "belongs to estimate."),
        ("weigh", "horizons", "belongs to estimate_survival."),
        ("weigh", "write_weights", "Unknown argument"),
        ("estimate", "horizons", "call estimate_survival"),
    ],
)
def test_an_argument_of_another_function(function, name, words):
    with pytest.raises(TypeError) as raised:
        getattr(wate_dist, function)(DATA, "z", **{name: "y"})
    assert words in str(raised.value)


def test_a_functions_help_has_its_own_settings_by_topic():
    class Own(TypedDict):
        trim: float
        seed: int

    @api.with_settings(Own, refused=["seed"])
    def function(data, **settings):
        """It does this.

        Returns:
            That.
        """
        return settings

    lines = function.__doc__.splitlines()
    assert (lines[0], lines[2], lines[-2]) == (
        "It does this.",
        f"{api.KEYS['trim'].topic}:",
        "Returns:",
    )
    assert lines[3].startswith("    trim: ") and function.__doc__.count(": ") == 1
    assert function(0, seed=1) == {"seed": 1}  # which the analysis then refuses, with its reason


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"file_options": {"delimter": ";"}}, "Did you mean 'file_options.delimiter'"),
        ({"derive": {"a": "b + 1", "b": "age"}, "covariates": ["a"]}, "Derive that one before"),
        ({"derive": {"income": "age + 1"}}, "has the name of a column"),
        ({"weighting": "supplied"}, "Choose from"),
    ],
)
def test_settings_that_cannot_be_followed(settings, words):
    with pytest.raises(InputError, match=words):
        analyse(DATA, **settings)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(WateWarning) as caught:
        wate_dist.estimate(DATA, "z", "y", ["age"], cluster="site")
    assert {own.filename for own in caught} == {__file__}


@pytest.mark.parametrize(
    ("given", "ours"),
    {
        "s_weights": "sample_weights",
        "ps_formula": "propensity",
        "ps": "propensity_scores",
        "ps_estimate": "propensity_scores",
        "sampling_weights": "sample_weights",
        "formula": "propensity",
        "focal": "treated",
        "trtgrp": "treated",
        "out_formula": "outcome_model",
        "random_state": "seed",
        "alpha": "level",
    }.items(),
)
def test_another_packages_name_for_a_setting(given, ours):
    with pytest.raises(TypeError, match=f"no argument '{given}'. Did you mean '{ours}'"):
        analyse(DATA, **{given: 1})


def test_a_signature_spells_out_its_settings():
    @api.with_settings(TypedDict("Own", {"resamples": int}))
    def function(data, **settings):
        return settings

    assert str(inspect.signature(function)) == "(data, *, resamples: int = 200)"
    assert function(data=0, resamples=5) == {"resamples": 5}
    with pytest.raises(TypeError, match="Unknown argument 'resample'"):
        function(0, resample=5)


def test_no_setting_is_suggested_that_the_function_lacks():
    with pytest.raises(TypeError, match="Unknown argument 'out_formula'"):
        wate_dist.weigh(DATA, "z", out_formula="age")
    with pytest.raises(TypeError, match=r"^weigh has no argument 'family'\. It belongs"):
        wate_dist.weigh(DATA, "z", family="binomial")


def test_long_help_is_wrapped_under_its_setting():
    (topic,) = api._by_topic([max(api.KEYS, key=lambda name: len(api.KEYS[name].help))])
    _, *lines = topic.splitlines()
    assert [len(line) - len(line.lstrip()) for line in lines[:2]] == [4, 8]
    assert 80 < max(map(len, lines)) <= 92


@pytest.mark.parametrize(
    "hook",
    [
        "analyse",
        "finish",
        "prepare",
        "lay_out",
        "restrict",
        "read_tables",
        "predictors_of_gaps",
        "adjust_for_precision",
        "unadjusted",
        "about_rows",
        "status_of",
        "is_fitted",
        "is_flexible",
        "check_sample",
        "check_backend",
        "advice_on_flag",
        "also_reads",
    ],
)
def test_a_hook_that_is_no_longer_called_is_not_ignored(hook):
    with pytest.raises(TypeError, match=rf"Own\.{hook} is never called"):
        type("Own", (Choice,), {hook: print})


@pytest.mark.parametrize(
    ("base", "required"),
    {
        Tilt: "g gradient",
        InStrata: "enrolled sampling",
        Evidence: "record",
        WeightingMethod: "fit",
        ScoreMethod: "fit scores_for_trimming",
        Outcome: "effects read",
        Averaged: "averages read_seen",
    }.items(),
)
def test_an_extension_that_lacks_a_required_method_is_told_which(base, required):
    with pytest.raises(
        TypeError, match=", ".join(f"'?{name}'?" for name in required.split()) + "$"
    ):
        type("Own", (base,), {})()


@pytest.mark.parametrize("name", ["delimiter", "ps", "horizons", "doses", "period", "nonsense"])
def test_any_wrong_argument_is_a_type_error_too(name):
    with pytest.raises(TypeError) as caught:
        analyse(DATA, **{name: 1})
    assert isinstance(caught.value, InputError)


def test_a_misspelling_is_not_mended_into_another_functions_setting():
    with pytest.raises(InputError) as caught:
        analyse(DATA, horizonz=1)
    assert "horizons" not in str(caught.value)


def test_blank_lines_part_the_topics_of_the_help():
    lines = wate_dist.weigh.__doc__.splitlines()
    headings = [i for i, line in enumerate(lines) if line.endswith(":") and line[0] != " "]
    assert len(headings) > 5 and not any(lines[i - 1] for i in headings)


def test_a_result_lists_each_name_once_and_keeps_an_older_one():
    result = quietly(wate_dist.estimate, DATA, **PATIENTS, cluster="site", methods="boot2")
    assert len(dir(result)) == len(set(dir(result)))
    assert len(result.doubts) > 1 and result.doubts == result.diagnostic_records


def test_an_error_is_explained_by_every_doubt_and_keeps_its_cause():
    error, doubts = InputError("It failed."), [Diagnostic("a", "One."), Diagnostic("b", "Two.")]
    with (
        pytest.raises(InputError, match=r"^It failed\. One\. Two\.$") as caught,
        explained_by(doubts),
    ):
        raise error
    assert caught.value.__cause__ is error
    with pytest.raises(InputError) as caught, explained_by([]):
        raise error
    assert caught.value is error


def test_which_values_of_keywords_count_as_plain():
    assert loading._plain([True, np.float32(0.5), None]) == [True, 0.5, None]
    for value in (np.complex64(1), enum.IntEnum("Kind", "a").a):
        with pytest.raises(TypeError):
            loading._plain(value)


def test_reading_keywords_leaves_them_as_they_were_and_a_dotted_key_wins():
    given = {"backend": {"name": "serial", "workers": 2}, "backend.workers": 3}
    assert loading.settings_from_keywords("run", given).values["backend"]["workers"] == 3
    assert list(given) == ["backend", "backend.workers"]
