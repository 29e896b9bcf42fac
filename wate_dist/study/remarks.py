"""The errors and warnings of a study's functions, counted."""

from collections.abc import Iterable, Iterator

import pandas as pd

from wate_dist.errors import counted, listing
from wate_dist.store.manifest import Manifest
from wate_dist.store.shards import Remark
from wate_dist.study.conditions.columns import with_factors

COLUMNS = ["scenario", *Remark._fields]
FAILURES_FILE, WARNINGS_FILE = "failed_replicates.csv", "warnings.csv"
_STOPPED = r"failed with SystemExit: (?:1|15)\b"  # as Ray's handlers of SIGTERM raise it
_MOST_NAMED = 3  # conditions
_MOST_TOLD = 3  # kinds of warning, for each analysis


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


def named(labels: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(labels))
    rest = "; and more" if len(distinct) > _MOST_NAMED else ""
    return f"{counted(len(distinct), 'condition')} ({'; '.join(distinct[:_MOST_NAMED])}{rest})"


def in_words(manifest: Manifest, said: pd.DataFrame) -> Iterator[str]:
    """In a few lines, however many conditions there are."""
    yield from _about_stops(failures(said))
    errors = with_factors(manifest, failures(said))
    for (scenario, analysis), rows in errors.groupby(["scenario", "analysis"], sort=False):
        count = len(rows.filter(["condition", "replicate"]).drop_duplicates())
        where = f"({listing(rows['replicate'].unique())})"
        yield (
            f"{scenario}: no {f'result of {analysis}' if analysis else 'data'} in "
            f"{counted(count, 'replicate')} "
            f"{'of ' + named(rows['condition']) if manifest.factors else where}. "
            f"{rows['message'].iloc[0].rstrip('.')}. {FAILURES_FILE} has every message."
        )
    warned = with_factors(manifest, warning_counts(said))
    for (scenario, analysis), rows in warned.groupby(["scenario", "analysis"], sort=False):
        alike = [own for _, own in rows.groupby(kinds(rows), sort=False)]
        for own in alike[:_MOST_TOLD]:
            first = f", first in {own['first_replicate'].iloc[0]}"
            yield (
                f"{scenario}: {analysis or 'the generator'} warned in "
                f"{counted(own['replicates'].sum(), 'replicate')}"
                f"{' of ' + named(own['condition']) if manifest.factors else first}. "
                f"{own['message'].iloc[0]}"
            )
        if len(alike) > _MOST_TOLD:
            yield f"{WARNINGS_FILE} has {len(alike) - _MOST_TOLD:,} more kinds."
