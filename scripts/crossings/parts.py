"""A table in parts must give what it gives whole, however badly its rows are dealt."""

import re
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scripts.crossings import draws
from scripts.crossings.axes import PLAIN, TIMED, Crossing, completed
from scripts.crossings.calls import call
from scripts.crossings.draws import Tables
from scripts.crossings.findings import Checked, Finding
from scripts.crossings.identities import contents
from wate_dist import InputError

TOLERANCE = 1e-9
_ROWS = 1500
_CUTS = (0.02, 0.3, 0.3, 0.45, 0.8)  # so one part is tiny, and one is empty
_NOT_IN_PARTS = ("survey", "trial", "censoring", "entry", "target", "sources", "truncate")


def nearest_in_parts(c: Crossing) -> Crossing | None:
    """The crossing without whatever is refused on parts."""
    plain = [*_NOT_IN_PARTS]
    plain += ["weighting"] if c.has("weighting", "learner splits") else []
    plain += ["gaps"] if not c.has("gaps", "drop") else []
    plain += ["layout"] if c.has("layout", "intervals reweighted") else []
    own = c._asdict() | {axis: getattr(PLAIN, axis) for axis in plain}
    own |= {"model": "none"} if c.has("outcome", TIMED) else {}
    return completed(own | ({"cluster": "sites"} if c.cluster == "sources" else {}))


def write_parts(table: pd.DataFrame, folder: Path) -> None:
    edges = [0, *(round(cut * len(table)) for cut in _CUTS), len(table)]
    for number, (start, stop) in enumerate(pairwise(edges)):
        table.iloc[start:stop].to_parquet(folder / f"part-{number}.parquet", index=False)


def _comparable(result: Any) -> dict[str, Any]:
    found = contents(result)
    # Patterns among rows are looked for within each part, so those warnings may differ.
    warnings = [own for own in result.warnings if not re.search(r"\bIn part-\d", own)]
    kept = {k: v for k, v in found.items() if not k.endswith(("weights", "propensity", "codes"))}
    return kept | {
        "warnings": warnings,
        "Table 1": result.table_one(),
        "patients": result.n_patients,
    }


def differences(in_parts: Any, whole: Any) -> Iterator[Finding]:
    found, expected = _comparable(in_parts), _comparable(whole)
    clues = {own.code for own in in_parts.diagnostic_records if "In part-" in own.message}
    pairs = zip(whole.diagnostic_records, whole.warnings, strict=True)
    expected["warnings"] = [text for own, text in pairs if own.code not in clues]
    for place in dict.fromkeys([*expected, *found]):
        own, other = found.get(place), expected.get(place)
        try:
            if isinstance(other, pd.DataFrame):
                pd.testing.assert_frame_equal(own, other, rtol=TOLERANCE, atol=1e-11)
            else:
                assert own == other, f"{own!r:.600} for {other!r:.600}"
        except AssertionError as error:
            yield Finding(f"in parts: {place} changed", re.sub(r"\s+", " ", str(error))[:1300])


def check(c: Crossing, rng: np.random.Generator, dealings: int = 3) -> Checked:
    tables, findings = draws.draw(c, rng, _ROWS), []
    if nearest_in_parts(c) != c:
        try:
            call(c, Tables("not even read", tables.target), partitioned=True)
        except InputError as error:
            if "cannot be used on a table in parts" in str(error):
                return Checked([], 1)
        return Checked([Finding("not refused on parts", "")], 1)
    whole = call(c, tables)
    for column in rng.permutation(["Z", "TIME" if "TIME" in tables.study else "Y", "V"])[:dealings]:
        with tempfile.TemporaryDirectory() as folder:
            write_parts(tables.study.sort_values(column, kind="stable"), Path(folder))
            findings += differences(call(c, Tables(folder, None), partitioned=True), whole)
    return Checked(findings, dealings)
