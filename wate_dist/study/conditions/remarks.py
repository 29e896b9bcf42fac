"""What went wrong in a study's conditions, in a few lines however many there are."""

from collections.abc import Iterable, Iterator

import pandas as pd

from wate_dist.errors import counted
from wate_dist.store.manifest import Manifest
from wate_dist.study import remarks
from wate_dist.study.conditions.columns import with_factors
from wate_dist.study.conditions.condition import Condition

_MOST_NAMED = 3


def named(labels: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(labels))
    rest = "; and more" if len(distinct) > _MOST_NAMED else ""
    return f"{counted(len(distinct), 'condition')} ({'; '.join(distinct[:_MOST_NAMED])}{rest})"


def about_conditions(manifest: Manifest, table: pd.DataFrame, said: pd.DataFrame) -> Iterator[str]:
    used = table.groupby(["scenario", "condition"], sort=False)["n_used"].max()
    if len(barren := used[used == 0]):
        yield f"Every replicate failed in {named(barren.index.get_level_values('condition'))}."
    if failed := {k: v for k, v in manifest.truth_failures.items() if k in manifest.conditions}:
        labels = (Condition(**manifest.conditions[key]).label for key in failed)
        yield f"There is no truth for {named(labels)}. {next(iter(failed.values()))}"

    errors = with_factors(manifest, remarks.failures(said))
    for (scenario, analysis), rows in errors.groupby(["scenario", "analysis"], sort=False):
        count = len(rows.drop_duplicates(["condition", "replicate"]))
        yield (
            f"{scenario}: no {f'result of {analysis}' if analysis else 'data'} in "
            f"{counted(count, 'replicate')} of {named(rows['condition'])}. "
            f"{rows['message'].iloc[0].rstrip('.')}. {remarks.FAILURES_FILE} has every message."
        )
    warned = with_factors(manifest, remarks.warning_counts(said))
    for (scenario, analysis), rows in warned.groupby(["scenario", "analysis"], sort=False):
        alike = [own for _, own in rows.groupby(remarks.kinds(rows), sort=False)]
        for own in alike[: remarks.MOST_TOLD]:
            yield (
                f"{scenario}: {analysis or 'the generator'} warned in "
                f"{counted(own['replicates'].sum(), 'replicate')} of {named(own['condition'])}. "
                f"{own['message'].iloc[0]}"
            )
        if len(alike) > remarks.MOST_TOLD:
            yield f"{remarks.WARNINGS_FILE} has {len(alike) - remarks.MOST_TOLD:,} more kinds."
