"""No sentence, heading or cell of a report changes unnoticed. Other tests show them true."""

import re

import pytest

from tests.reporting import wording
from tests.support import text_of

_DECIMAL = re.compile(r"-?\d+\.(\d+)")


@pytest.mark.parametrize("case", wording.TEXTS)
def test_a_report_reads_as_it_was_approved(case):
    found, approved = wording.text(case), text_of(wording.FOLDER / f"{case}.txt")
    words = (
        [line.split() for line in _DECIMAL.sub("#", own).splitlines()] for own in (found, approved)
    )
    assert next(words) == next(words)
    # Another processor may round the last digit the other way.
    for own, other in zip(_DECIMAL.finditer(found), _DECIMAL.finditer(approved), strict=True):
        assert len(own[1]) == len(other[1])
        assert float(own[0]) == pytest.approx(float(other[0]), abs=1.01 * 10 ** -len(other[1]))
