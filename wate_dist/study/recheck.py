"""Before and after a study grows, a stored replicate of each scenario must come out the same.

No hash can see every reason why it might not: an edited import, a data file, a new NumPy.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wate_dist.backends.scheduler import Pool
from wate_dist.errors import RunError, listing
from wate_dist.notices import say
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import Manifest, flatten, package_versions
from wate_dist.store.shards import Shard

_ROUNDING = 1e-5  # relative; between processors, results differ by about 1e-8


def _regular_rows(location: Location, manifest: Manifest, own: list[Shard]) -> pd.DataFrame | None:
    """The cells of one replicate in which no fit was separated, since those magnify rounding."""
    for _, table in shards.read_shards(location, manifest, own):
        if table is not None:
            rows = table.to_pandas()
            rows = rows[(rows["status"] == "ok") & (rows["irregular_resamples"] == 0)]
            if len(rows := rows[~rows["caveat"].astype(str).str.contains("separated")]):
                merit = (1 + (rows["caveat"] == "none")).groupby(rows["replicate"]).sum()
                chosen = rows[rows["replicate"] == merit.idxmax()]
                return chosen.set_axis(chosen.index % manifest.n_cells)
    return None


def _differences(stored: pd.DataFrame, again: pd.DataFrame) -> Iterator[str]:
    for column in ("estimate", "se"):
        allowed = _ROUNDING * stored["se"] + 1e-9 * stored["estimate"].abs()
        for cell in stored.index[~(np.abs(again[column] - stored[column]) <= allowed)][:1]:
            row = stored.loc[cell]
            yield (
                f"the {column} of {row['estimand']} by {row['method']} was {row[column]:.6g}, "
                f"and is now {again.loc[cell, column]:.6g}"
            )


def changed_truths(stored: Manifest, again: Manifest) -> Iterator[str]:
    before, after = flatten(stored.truths), flatten(again.truths)
    size = max(map(abs, before.values()))
    for key, value in before.items():
        if abs(after[key] - value) > _ROUNDING * size + 1e-12:
            yield f"The truth {key} was {value:.6g}, and is now {after[key]:.6g}"


def changed_replicates(
    location: Location, manifest: Manifest, stored: list[Shard], pool: Pool
) -> Iterator[str]:
    """The workers do the computing, since it is their results that are added."""
    expected = {}
    for name in dict.fromkeys(shard.scenario for shard in stored):
        own = [shard for shard in stored if shard.scenario == name]
        if (rows := _regular_rows(location, manifest, own)) is None:
            say(f"No stored replicate of {name} is regular enough to be checked by recomputing it.")
        else:
            replicate = int(rows["replicate"].iloc[0])
            expected[Shard(name, replicate, replicate + 1)] = rows
    for outcome in list(pool.run(expected)):
        if outcome.error:
            raise RunError(f"The stored {outcome.item} could not be recomputed. {outcome.error}")
        table, rows = (
            shards.decode(outcome.value.data, outcome.item, manifest),
            expected[outcome.item],
        )
        assert table is not None
        again = table.to_pandas().loc[rows.index]
        for found in [*outcome.value.messages.values(), *_differences(rows, again)][:1]:
            yield f"{outcome.item} no longer comes out as it is stored: {found.rstrip('.')}"


def explain(change: str, manifest: Manifest) -> str:
    now = package_versions()
    upgrades = [f"{k} {v} to {now[k]}" for k, v in manifest.versions.items() if now.get(k, v) != v]
    return (
        f"{change}. Something that it depends on has changed: a module or file that the generator "
        "uses, randomness that is not from its rng, or a package"
        f"{f' ({listing(upgrades)})' * bool(upgrades)}."
    )
