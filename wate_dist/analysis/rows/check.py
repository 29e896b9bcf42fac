"""The warnings about what a row is."""

import pandas as pd

from wate_dist.analysis.options import Options
from wate_dist.analysis.rows.clues import Clues
from wate_dist.analysis.rows.entry import about_intervals, about_late_entry
from wate_dist.analysis.rows.repeats import about_repeats
from wate_dist.analysis.table import Table


def about_rows(table: Table, options: Options, others: dict[str, pd.Series]) -> list[str]:
    clues = Clues(table, options, others)
    if not options.survival:
        return list(about_repeats(table, options, clues))
    # Intervals repeat their patients and enter late, so one warning says it all.
    return list(about_intervals(table, options, clues)) or [
        *about_repeats(table, options, clues),
        *about_late_entry(table, options, clues),
    ]
