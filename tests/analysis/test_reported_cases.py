"""Small files that once gave a wrong effect, each with the right one from independent code."""

import json
from pathlib import Path

import pytest

import wate_dist
from tests.support import quietly, text_of
from wate_dist import InputError

INPUTS = Path(__file__).parent / "inputs"
CASES = {case["file"]: case for case in json.loads(text_of(INPUTS / "cases.json"))}
# Where the file cannot settle what was meant: the settings that its message leads to.
REMEDIES = {
    "adtte_two_endpoints.xpt": {"subset": "PARAMCD == 'OS'"},
    "digit_dates.csv": {"file_options": {"date_format": "%Y%m%d"}},
    "flag_value_labels.sav": {"censored": 1},
    "blank_event_flag.csv": {"derive": {"dead": "!is.na(DTHFL)"}},
    "blank_covariate_flag.csv": {"derive": {"d2": "!is.na(diabetes)"}, "covariates": ["age", "d2"]},
    "time_code_9999.csv": {"file_options": {"na_values": {"t": [9999]}}},
}
UNSUPPORTED = {"stset_late_entry.dta"}  # which has a warning, and no setting that mends it


def run(name, **settings):
    case = CASES[name]
    settings = case["arguments"] | {"estimands": "ATE", "methods": "sand"} | settings
    return quietly(getattr(wate_dist, case["function"]), INPUTS / name, **settings)


@pytest.mark.parametrize("name", sorted(CASES.keys() - UNSUPPORTED))
def test_the_right_value(name):
    case, result = CASES[name], run(name, **REMEDIES.get(name, {}))
    assert result.table.estimate[0] == pytest.approx(case["value"], abs=case.get("tolerance", 1e-6))
    if name in REMEDIES:
        words = case.get("or_message_naming") or [case["or_refusal_naming"]]
        assert not any(word in text for word in words for text in result.warnings)


@pytest.mark.parametrize("name", [k for k, case in CASES.items() if "or_message_naming" in case])
def test_the_warning_names_the_cause(name):
    assert all(word in " ".join(run(name).warnings) for word in CASES[name]["or_message_naming"])


@pytest.mark.parametrize("name", [k for k, case in CASES.items() if "or_refusal_naming" in case])
def test_the_refusal_names_the_remedy(name):
    with pytest.raises(InputError, match=CASES[name]["or_refusal_naming"]):
        run(name)
