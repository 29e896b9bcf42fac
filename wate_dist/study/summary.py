"""The summary of a study: one row for each cell, rebuilt from the shards."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wate_dist.errors import InputError, listing
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import AXES, Manifest, load_manifest
from wate_dist.study import remarks
from wate_dist.study.conditions.columns import with_factors
from wate_dist.study.conditions.condition import Condition
from wate_dist.study.results import ScenarioResults, load_results, readers
from wate_dist.study.summary_rows import summary_rows
from wate_dist.tables.writing import to_csv

KEYS = ["scenario", *AXES]
MIXING_FILE = "mixed_results.txt"
FILES = (
    "summary.csv",
    "summary.parquet",
    remarks.FAILURES_FILE,
    remarks.WARNINGS_FILE,
    MIXING_FILE,
)


@dataclass(frozen=True)
class Summary:
    manifest: Manifest
    table: pd.DataFrame
    stored: dict[str, int]  # replicates, by scenario or condition
    skipped: list[str]  # files that could not be counted
    remarks: pd.DataFrame  # the functions' errors and warnings
    mixing: list[str]  # changes that the study has lived through

    @property
    def failed(self) -> pd.DataFrame:
        return with_factors(self.manifest, remarks.failures(self.remarks))

    @property
    def warned(self) -> pd.DataFrame:
        return with_factors(self.manifest, remarks.warning_counts(self.remarks))

    @property
    def complete(self) -> bool:
        return all(count >= self.manifest.replicates for count in self.stored.values())

    def completeness(self) -> str:
        done, wanted = sum(self.stored.values()), self.manifest.replicates * len(self.stored)
        text = f"The study is complete: {done:,} of {wanted:,} replicates."
        if not self.complete:
            remedy = "Repeat the command that started it"
            if self.manifest.factors:  # a later call may have raised the count for some of them
                remedy = f"Run all its conditions with replicates={self.manifest.replicates}"
            text = (
                f"The study is unfinished: {done:,} of {wanted:,} replicates "
                f"({100 * done // wanted}%). {remedy} to finish."
            )
        if self.skipped:
            text += f" Left out as damaged, overlapping or foreign: {listing(self.skipped)}."
        return text

    def _about_truths(self) -> Iterator[str]:
        stated: dict[str, dict[str, float]] = defaultdict(dict)
        for key, truths in self.manifest.stated_truths.items():
            if key in self.stored:
                stated[self.manifest.conditions[key]["scenario"]] |= truths
        for name, rows in self.table.groupby("scenario", sort=False):
            labels = [label for label in rows["estimand"].unique() if label]
            if unused := [k for k in stated[str(name)] if k not in labels]:
                yield (
                    f"{name}: truth has {listing(map(repr, unused))}, which no analysis returned. "
                    f"Their labels are: {listing(map(repr, labels), 16)}."
                )
            judged = rows[rows["truth"].notna()].groupby("estimand")
            for label in [k for k, own in judged if len(set(own.get("scale", ()))) > 1]:
                yield (
                    f"{name}: one truth is used for {label!r} on several scales, so some of its "
                    "bias and coverage are wrong. Give each scale a label of its own."
                )

    def warnings(self) -> list[str]:
        mixed = [
            f"This study mixes results from before and after a change. {x}." for x in self.mixing
        ]
        said = remarks.in_words(self.manifest, self.remarks)
        return [*mixed, *self._about_truths(), *self._about_conditions(), *said]

    def _about_conditions(self) -> Iterator[str]:
        if not (manifest := self.manifest).factors:
            return
        used = self.table.groupby(["scenario", "condition"], sort=False)["n_used"].max()
        if len(barren := used[used == 0].index.get_level_values("condition")):
            yield f"Every replicate failed in {remarks.named(barren)}."
        if failed := {k: v for k, v in manifest.truth_failures.items() if k in manifest.conditions}:
            labels = (Condition(**manifest.conditions[key]).label for key in failed)
            yield f"There is no truth for {remarks.named(labels)}. {next(iter(failed.values()))}"

    def all_warnings(self) -> list[str]:
        """The warnings, after any word that the study is not whole."""
        whole = self.complete and not self.skipped
        return [self.completeness()] * (not whole) + self.warnings()

    def save(self, location: Location) -> None:
        location.write("summary.csv", to_csv(self.table))
        location.write("summary.parquet", self.table.to_parquet(index=False))
        if len(failed := self.failed):
            location.write(remarks.FAILURES_FILE, to_csv(failed))
        else:  # as after retry_failed
            location.remove(remarks.FAILURES_FILE)
        if (self.remarks["kind"] == "warning").any():
            location.write(remarks.WARNINGS_FILE, to_csv(self.warned))


def _mixing(location: Location) -> list[str]:
    return (location.read(MIXING_FILE) or b"").decode(errors="replace").splitlines()


def note_mixing(location: Location, change: str) -> None:
    """Every later summary and report repeats it."""
    lines = dict.fromkeys([*_mixing(location), " ".join(change.split())])
    location.write(MIXING_FILE, "".join(f"{line}\n" for line in lines).encode())


def summarize(
    location: Location, visit: Callable[[ScenarioResults, pd.DataFrame], None] | None = None
) -> Summary:
    """Summarize whatever is stored. `visit` sees each scenario's replicates and its rows."""
    manifest = load_manifest(location)
    candidates, skipped = shards.inventory(location, manifest)
    tables, stored, said = [], {}, []
    for name, reader in readers(location, manifest, candidates):
        if results := load_results(name, reader):
            tables.append(summary_rows(manifest, results, reader))
            if visit:
                visit(results, pd.DataFrame(tables[-1]))
        del results  # before the next scenario is loaded
        stored[name] = reader.replicates
        skipped += reader.damaged
        said += [(name, *remark) for remark in reader.remarks]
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
    joined = {name: np.concatenate([own.pop(name) for own in tables]) for name in list(tables[0])}
    table = with_factors(manifest, pd.DataFrame(joined, copy=False))
    noted = pd.DataFrame(said, columns=remarks.COLUMNS)
    return Summary(manifest, table, stored, skipped, noted, _mixing(location))
