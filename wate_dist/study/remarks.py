"""The errors and warnings of a study's functions, counted."""

import pandas as pd

from wate_dist.errors import counted, listing
from wate_dist.store.shards import Remark

COLUMNS = ["scenario", *Remark._fields]
FAILURES_FILE, WARNINGS_FILE = "failed_replicates.csv", "warnings.csv"
_STOPPED = r"failed with SystemExit: (?:1|15)\b"  # as Ray's handlers of SIGTERM raise it
MOST_TOLD = 3  # kinds of warning, for each analysis


def failures(remarks: pd.DataFrame) -> pd.DataFrame:
    return remarks[remarks["kind"] == "error"].drop(columns=["kind", "code"]).reset_index(drop=True)


def kinds(warned: pd.DataFrame) -> pd.Series:
    """Each warning's code. Those with none are one kind if they begin alike but for numbers."""
    kind = warned["message"].astype(str).str.replace(r"[\d.,]*\d", "0", regex=True)
    kind = kind.str.extract(r"(?s)^(WateWarning: [^:]{0,40}|.*)", expand=False)
    return kind.where(warned["code"] == "", warned["code"]).rename("kind")


def warning_counts(remarks: pd.DataFrame) -> pd.DataFrame:
    warned = remarks[remarks["kind"] == "warning"]
    kind = kinds(warned)
    counts = warned.groupby(["scenario", "analysis", kind], sort=False).agg(
        replicates=("replicate", "nunique"),
        first_replicate=("replicate", "first"),
        message=("message", "first"),
        code=("code", "first"),
    )
    counts = counts.droplevel("kind").reset_index()
    return counts.sort_values("replicates", ascending=False, kind="stable", ignore_index=True)


def _about_stops(failed: pd.DataFrame) -> list[str]:
    stopped = failed[failed["message"].astype(str).str.contains(_STOPPED)]
    if stopped.empty:
        return []
    count = len(stopped.drop_duplicates(["scenario", "replicate"]))
    return [
        f"The failure of {counted(count, 'replicate')} may only mean that a worker was stopped, "
        "which version 0.2 stored as SystemExit. Slow replicates are lost most, so that can bias "
        "the summary. Run the study again with retry_failed=true."
    ]


def in_words(remarks: pd.DataFrame) -> list[str]:
    lines = _about_stops(failures(remarks))
    for (scenario, analysis), rows in failures(remarks).groupby(
        ["scenario", "analysis"], sort=False
    ):
        replicates, what = (
            rows["replicate"].unique(),
            f"result of {analysis}" if analysis else "data",
        )
        lines.append(
            f"{scenario}: no {what} in {counted(len(replicates), 'replicate')} "
            f"({listing(replicates)}). {rows['message'].iloc[0].rstrip('.')}. "
            f"{FAILURES_FILE} has every message."
        )
    groups = warning_counts(remarks).groupby(["scenario", "analysis"], sort=False)
    for (scenario, analysis), rows in groups:
        lines += [
            f"{scenario}: {analysis or 'the generator'} warned in "
            f"{counted(row.replicates, 'replicate')}, first in {row.first_replicate}. {row.message}"
            for row in rows.head(MOST_TOLD).itertuples()
        ]
        if len(rows) > MOST_TOLD:
            lines[-1] += f" ({WARNINGS_FILE} has {len(rows) - MOST_TOLD:,} more kinds.)"
    return lines
