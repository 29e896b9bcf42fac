"""The summary of a study: one row for each cell, rebuilt from the shards."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.errors import InputError, counted, listing
from wate_dist.stats.scales import SCALES
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import AXES, Manifest, load_manifest
from wate_dist.study.measures import measure
from wate_dist.study.results import ScenarioResults, load_results

KEYS = ["scenario", *AXES]
FAILURES_FILE = "failed_replicates.csv"
MIXING_FILE = "mixed_results.txt"
FILES = ("summary.csv", "summary.parquet", FAILURES_FILE, MIXING_FILE)


@dataclass(frozen=True)
class Summary:
    manifest: Manifest
    table: pd.DataFrame
    stored: dict[str, int]  # replicates by scenario
    skipped: list[str]  # files that could not be counted
    failed: pd.DataFrame  # scenario, replicate, message: where the generator failed
    mixing: list[str]  # changes that the study has lived through

    @property
    def complete(self) -> bool:
        return all(count >= self.manifest.replicates for count in self.stored.values())

    def completeness(self) -> str:
        done, wanted = sum(self.stored.values()), self.manifest.replicates * len(self.stored)
        text = f"The study is complete: {done:,} of {wanted:,} replicates."
        if not self.complete:
            text = (
                f"The study is unfinished: {done:,} of {wanted:,} replicates "
                f"({100 * done // wanted}%). Repeat the command that started it to finish."
            )
        if self.skipped:
            text += f" Left out as damaged, overlapping or foreign: {listing(self.skipped)}."
        return text

    def warnings(self) -> list[str]:
        mixed = [
            f"This study mixes results from before and after a change. {x}." for x in self.mixing
        ]
        return mixed + [
            f"{name}: no data in {counted(len(rows), 'replicate')} ({listing(rows['replicate'])}). "
            f"{rows['message'].iloc[0].rstrip('.')}. {FAILURES_FILE} has every message."
            for name, rows in self.failed.groupby("scenario", sort=False)
        ]

    def save(self, location: Location) -> None:
        location.write("summary.csv", self.table.to_csv(index=False).encode())
        location.write("summary.parquet", self.table.to_parquet(index=False))
        if len(self.failed):
            location.write(FAILURES_FILE, self.failed.to_csv(index=False).encode())


def _mixing(location: Location) -> list[str]:
    return (location.read(MIXING_FILE) or b"").decode(errors="replace").splitlines()


def note_mixing(location: Location, change: str) -> None:
    """Every later summary and report repeats it."""
    lines = dict.fromkeys([*_mixing(location), " ".join(change.split())])
    location.write(MIXING_FILE, "".join(f"{line}\n" for line in lines).encode())


def _rows(manifest: Manifest, results: ScenarioResults) -> Iterator[dict[str, Any]]:
    settings, totals = manifest.configuration, results.totals
    for cell, key in enumerate(itertools.product(*manifest.axes.values())):
        row: dict[str, Any] = dict(zip(KEYS, (results.name, *key), strict=True))
        truth = manifest.truths[results.name][row["effect"]][row["estimand"]]
        used = np.isfinite(results.se[cell])
        estimate, se = results.estimate[cell, used], results.se[cell, used]
        row |= {"truth": truth, "n_used": len(se), "n_failed": len(used) - len(se)}
        row |= measure(estimate, se, truth, SCALES[settings["scale"]], settings["level"])
        reasons = sorted((label, n[cell]) for label, n in totals["status"].items() if label != "ok")
        row["failures"] = "; ".join(f"{label} {n}" for label, n in reasons if n) or "none"
        for caveat in ("separated", "rank_deficient"):
            counts = [n[cell] for label, n in totals["caveat"].items() if caveat in label]
            row[f"n_{caveat}"] = sum(counts)
        for column in ("failed_resamples", "irregular_resamples"):
            row[column] = totals[column][""][cell]
        yield row


def summarize(
    location: Location, visit: Callable[[ScenarioResults, pd.DataFrame], None] | None = None
) -> Summary:
    """Summarize whatever is stored. `visit` sees each scenario's replicates and its rows."""
    manifest = load_manifest(location)
    candidates, skipped = shards.inventory(location, manifest)
    tables, stored, failed = [], {}, []
    for results in load_results(location, manifest, candidates):
        stored[results.name] = results.se.shape[1]
        skipped += results.damaged
        failed += [(results.name, *entry) for entry in results.messages.items()]
        if stored[results.name]:
            tables.append(pd.DataFrame(_rows(manifest, results)))
            if visit:
                visit(results, tables[-1])
        del results  # before the next scenario is loaded
    if skipped and not tables:
        raise InputError(
            f"No shard at {location} fits its manifest.json. If that file was edited, restore it. "
            "Otherwise the shards are damaged: repeat the command that started the study."
        )
    if not tables:
        raise InputError(
            f"The study at {location} is unfinished, with no usable replicates yet. "
            "Repeat the command that started it."
        )
    messages = pd.DataFrame(failed, columns=["scenario", "replicate", "message"])
    return Summary(
        manifest, pd.concat(tables, ignore_index=True), stored, skipped, messages, _mixing(location)
    )
