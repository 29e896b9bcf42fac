"""Columns that the analysis does not use, and that may show what a row is: an id, a visit, a start.

They are kept as they are stored, and one that cannot be read is passed over.
"""

import re
from collections.abc import Collection, Sequence

from wate_dist.tables.text import tidy

INDEX = "the index"  # a data frame's, if it has no name
IMPUTATION = {".imp", "_mi_m", "_mj", "_imputation_", "imputation_"}
# Each is matched against `words(name)`.
ENDPOINT = re.compile(r"^(paramcd|param|parameter|endpoint|etype|outcome)$")
PERSON = re.compile(
    r"^(id|pid|ptid|sid|uid|eid|mrn|seqn|mi id|patid|patno|usubjid|subjid"
    r"|(subject|subj|patient|pat|pt|person|participant|record|study|case) ?(id|no|nr|num|number)"
    r"|subject|patient|person|participant)$"
)
ENTRY = re.compile(r"^(t ?0|time ?0|(t|time)? ?(start|entry|enter|begin) ?(time)?)$")
PERHAPS_ENTRY = re.compile(r"start|entry|enter|begin|trunc|\bt ?0\b|\b(in|from|left|age)\b")

_MOST_COLUMNS, _FEWEST_COLUMNS = 60, 3
_MOST_CELLS = 10_000_000


def words(name: str) -> str:
    """PatientID and patient_id both give "patient id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()


def other_positions(header: Sequence[object], used: Collection[int], rows: int) -> dict[str, int]:
    """All of a small table's. Of a large one, those with telling names, and the outermost."""
    names = {i: tidy(name) for i, name in enumerate(header) if i not in used and tidy(name)}
    count = min(max(_MOST_CELLS // max(rows, 1), _FEWEST_COLUMNS), _MOST_COLUMNS)

    def rank(place: int) -> tuple[bool, int]:
        spelled = words(names[place])
        telling = any(each.search(spelled) for each in (ENDPOINT, PERSON, ENTRY))
        telling = telling or names[place].lower() in IMPUTATION
        return not telling, min(place, len(header) - 1 - place)

    chosen = sorted(sorted(names, key=rank)[:count]) if len(names) > count else names
    return {names[place]: place for place in chosen}
