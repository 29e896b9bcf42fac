"""Whether an output is this study's, and whether its stored replicates still come out the same.

No hash can see every reason why they might not: an edited import, a data file, a new NumPy.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wate_dist.backends.scheduler import Pool
from wate_dist.errors import InputError, RunError, listing
from wate_dist.notices import say
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import AXES, NAME, Manifest, find_manifest, flatten, package_versions
from wate_dist.store.shards import Shard
from wate_dist.study.definition import Study
from wate_dist.study.functions import was_edited
from wate_dist.study.summary import FILES
from wate_dist.study.truth import Truths

# What a study or its report writes under names that a user might have chosen too.
_WRITTEN = {
    "": (*FILES, "report.html"),
    "figures": ("scores.png", "scores.pdf"),
    "tables": tuple(f"{a}.{b}" for a in ("coverage", "truth", "failures") for b in ("csv", "tex")),
}
_ROUNDING = 1e-5  # relative; between processors, results differ by about 1e-8
_MANY, _MANY_SECONDS = 500, 60
_EDITED = "has been edited since its results were stored"


def matching_manifest(study: Study, location: Location) -> Manifest | None:
    """The manifest already at `location`, which must be this study's."""
    manifest = find_manifest(location)
    if manifest is None and location.names(shards.FOLDER):
        raise InputError(
            f"{location} has a {shards.FOLDER} folder but no {NAME}, so its results cannot be "
            "matched to this study. Restore the manifest, or set another output."
        )
    if manifest is not None and (differences := manifest.differences(study.configuration())):
        raise InputError(
            f"{location} holds a study with other settings: {listing(differences)}. "
            "Repeat the stored settings to resume it, or set another output."
        )
    return manifest


def check_unoccupied(location: Location) -> None:
    """Without a manifest beside them, such files are the user's own."""
    theirs = [
        f"{folder}/{name}".lstrip("/")
        for folder, written in _WRITTEN.items()
        for name in location.names(folder)
        if name.lower() in written
    ]
    if theirs:
        raise InputError(
            f"{location} holds no study, but has {listing(theirs)}, which a study would "
            "overwrite. Move that away, or set another output."
        )


def _by_cell(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.set_axis(pd.MultiIndex.from_frame(rows[[*AXES, "replicate"]].astype(str)))


def _regular_rows(location: Location, manifest: Manifest, own: list[Shard]) -> pd.DataFrame | None:
    """The cells of one replicate in which no fit was separated, since those magnify rounding."""
    for _, table in shards.read_shards(location, manifest, own):
        if table is None:
            continue
        rows = table.to_pandas()
        merit = 1.0 * (rows["status"] == "ok")
        if manifest.is_grid:
            merit *= rows["irregular_resamples"] == 0
            merit *= ~rows["caveat"].astype(str).str.contains("separated")
            rows, merit = rows[merit > 0], (merit + (rows["caveat"] == "none"))[merit > 0]
        if merit.any():
            return rows[rows["replicate"] == merit.groupby(rows["replicate"]).sum().idxmax()]
    return None


def _differences(stored: pd.DataFrame, again: pd.DataFrame, whole: bool) -> Iterator[str]:
    """`whole` says that `stored` has all the rows of its replicates."""
    stored, again = _by_cell(stored), _by_cell(again)
    for cell in stored.index.symmetric_difference(again.index) if whole else ():
        yield f"{cell[1]} now gives other rows"
    again = again.reindex(stored.index)
    spread = stored["se"].fillna(stored.get("ci_high", 0) - stored.get("ci_low", 0)).fillna(0)
    for column in stored.columns.intersection(["estimate", "se", *shards.LIMITS], sort=False):
        before, after = stored[column], again[column]
        allowed = _ROUNDING * spread + 1e-9 * before.abs()
        same = (
            (np.abs(after - before) <= allowed) | (after == before) | before.isna() & after.isna()
        )
        for cell in stored.index[~same][:1]:
            yield (
                f"the {column} of {cell[2]} by {cell[3]}{f' in {cell[1]}' * whole} was "
                f"{before[cell]:.6g}, and is now {after[cell]:.6g}"
            )


def changed_code(stored: Manifest, study: Study) -> Iterator[str]:
    for title, code in study.code().items():
        if was_edited(stored.code.get(title, code), code):
            yield f"{title} {_EDITED}"


def changed_truths(stored: Manifest, again: dict[str, Truths]) -> Iterator[str]:
    before, after = flatten(stored.truths), flatten(again)
    size = max(map(abs, before.values()), default=0)
    for key, value in before.items():
        if abs(after.get(key, value) - value) > _ROUNDING * size + 1e-12:
            yield f"The truth {key} was {value:.6g}, and is now {after[key]:.6g}"


def _many_rows(
    location: Location, manifest: Manifest, own: list[Shard], share: float
) -> Iterator[tuple[Shard, pd.DataFrame]]:
    replicates = seconds = 0.0
    for shard, table in shards.read_shards(location, manifest, own):
        if table is not None and replicates < share * _MANY and seconds < share * _MANY_SECONDS:
            replicates += len(shard)
            seconds += sum(shards.Notes.of(table).seconds.values())
            yield shard, table.to_pandas()


def some_conditions(manifest: Manifest, stored: list[Shard], most: int) -> list[Shard]:
    """The shards of a few conditions, the first and last among them; or else of every scenario."""
    held = list(shards.by_scenario(stored).values())
    if not manifest.factors or len(held) <= most:
        return stored
    places = np.linspace(0, len(held) - 1, most).round().astype(int)
    return [shard for place in places for shard in held[place]]


def changed_replicates(
    location: Location, manifest: Manifest, stored: list[Shard], pool: Pool, many: bool = False
) -> Iterator[str]:
    """The workers do the computing, since it is their results that are added.

    A threshold that has moved may leave most replicates as they were, so `many` checks more.
    """
    expected: dict[Shard, pd.DataFrame] = {}
    held = shards.by_scenario(stored)
    share = 1 / max(len(held), 1) if manifest.factors else 1
    for name, own in held.items():
        if many and not manifest.is_grid:
            expected.update(_many_rows(location, manifest, own, share))
        elif (rows := _regular_rows(location, manifest, own)) is not None:
            replicate = int(rows["replicate"].iloc[0])
            expected[Shard(name, replicate, replicate + 1)] = rows
        elif not manifest.factors:
            say(f"No stored replicate of {name} is regular enough to be checked by recomputing it.")
    for outcome in list(pool.run(expected)):
        if outcome.error:
            raise RunError(f"The stored {outcome.item} could not be recomputed. {outcome.error}")
        table, rows = (
            shards.decode(outcome.value.data, outcome.item, manifest),
            expected[outcome.item],
        )
        assert table is not None
        differences = list(_differences(rows, table.to_pandas(), whole=not manifest.is_grid))
        worked = rows.loc[rows["estimand"] != "", ["replicate", "specification"]].to_numpy()
        fresh = {(replicate, name) for replicate, own in worked for name in (own, "")}
        errors = [e.message for e in outcome.value.errors if (e.replicate, e.analysis) in fresh]
        for found in [*errors, *differences][:1]:
            yield f"{outcome.item} no longer comes out as it is stored: {found.rstrip('.')}"


def explain(change: str, manifest: Manifest) -> str:
    if change.endswith(_EDITED):
        return f"{change}."
    now = package_versions()
    upgrades = [f"{k} {v} to {now[k]}" for k, v in manifest.versions.items() if now.get(k, v) != v]
    return (
        f"{change}. Something that it depends on has changed: a variable, module or file that your "
        "functions use, randomness that is not from their rng or seed, or a package"
        f"{f' ({listing(upgrades)})' * bool(upgrades)}."
    )
