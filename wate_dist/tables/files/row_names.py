"""Whether each line starts with a row name that the header lacks, as R's write.table has it."""

import itertools
import re
from collections.abc import Iterable

from wate_dist.errors import Diagnostic
from wate_dist.tables.request import Request

_IDENTIFIER = re.compile(r"(?i).*(id|no|nr|num|number|seqn?|index|row|obs|case|patient|subject)\W*")


def has_row_names(
    names: list[str],
    rows: Iterable[list[str]],
    top: list[str],
    request: Request,
    diagnostics: list[Diagnostic],
) -> bool:
    """`top` holds the header and the first row as they are written, with their quotes."""
    if request.row_names is not None:
        return request.row_names
    firsts: dict[str, None] = {}
    last_is_used = False
    for row in rows:
        if len(row) != len(names) + 1 or row[0] in firsts:  # row names never repeat
            return False
        firsts[row[0]] = None
        last_is_used |= bool(row[-1].strip())
    if not firsts:
        return False
    quoted_as_by_r = all(line.startswith('"') for line in top)
    if last_is_used and quoted_as_by_r:
        return True
    if not last_is_used:
        # The extra field may be no more than a trailing delimiter, after a column of ids.
        counting = all(first.isdecimal() for first in firsts) and (
            quoted_as_by_r or all(int(a) < int(b) for a, b in itertools.pairwise(firsts))
        )
        if not counting or _IDENTIFIER.fullmatch(names[0]):
            return False
    found = last_is_used or quoted_as_by_r
    diagnostics.append(
        Diagnostic(
            "guessed_row_names",
            "Each line has one field more than the header. "
            + (
                "The first was read as a row name"
                if found
                else "The last is empty, and was ignored"
            )
            + ". If that is wrong, the columns are shifted: "
            + f"set row_names={str(not found).lower()}.",
        )
    )
    return found
