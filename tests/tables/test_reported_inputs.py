"""Small files of the kinds that are easily misread, with the ATE that statsmodels gives."""

import json
from pathlib import Path

import pytest

from tests.support import analyse, text_of
from wate_dist import InputError

INPUTS = Path(__file__).parent / "inputs"
CASES = json.loads(text_of(INPUTS / "cases.json"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_case(case):
    arguments = case["arguments"]
    if case["file"] == "multiple_answers.csv":  # only the user can tell answers from decimals
        with pytest.raises(InputError, match=r"'drugs'.*decimal=,.*categorical=\[drugs\]"):
            analyse(INPUTS / case["file"], **arguments)
        arguments = arguments | {"categorical": ["drugs"]}
    result = analyse(INPUTS / case["file"], estimands="ATE", **arguments)
    assert result.table.estimate[0] == pytest.approx(case["ate"], rel=5e-7, abs=5e-7)  # as rounded
