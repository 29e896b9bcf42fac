"""The summary of a study: one row for each cell, rebuilt from the shards."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wate_dist.errors import InputError, listing
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.scales import SCALES
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import AXES, Manifest, load_manifest
from wate_dist.study import remarks
from wate_dist.study.conditions.columns import with_factors
from wate_dist.study.conditions.condition import Condition
from wate_dist.study.measures import MORE_MEASURES, measure
from wate_dist.study.results import Reader, ScenarioResults, load_results, readers
from wate_dist.tables.writing import to_csv

Columns = dict[str, NDArray[Any]]
_VALUES_AT_ONCE = 2**17
KEYS = ["scenario", *AXES]
MIXING_FILE = "mixed_results.txt"
FILES = (
    "summary.csv",
    "summary.parquet",
    remarks.FAILURES_FILE,
    remarks.WARNINGS_FILE,
    MIXING_FILE,
)


def _truths(manifest: Manifest, results: ScenarioResults) -> Floats:
    """A stated truth comes first. A computed one holds only on the scale that it has."""
    computed = manifest.truths.get(results.name, {})
    stated = manifest.stated_truths.get(results.name, {})
    own_scale, found = manifest.configuration.get("scale", "difference"), []
    keys = (results.cells[column] for column in ("effect", "estimand", "scale"))
    for effect, label, scale in zip(*keys, strict=True):
        known = computed.get(effect, {}) if scale == own_scale else {}
        truth = stated.get(label, known.get(label, np.nan))
        found.append(np.nan if scale != "difference" and truth <= 0 else truth)
    return np.array(found, float)


def _measures(results: ScenarioResults, truths: Floats, used: Bools) -> Columns:
    """Cells that use the same replicates, on the same scale, are measured together."""
    alike: dict[tuple[str, bytes], list[int]] = {}
    for cell, (scale, own) in enumerate(zip(results.cells["scale"], used, strict=True)):
        alike.setdefault((scale, own.tobytes()), []).append(cell)
    arrays = results.estimate, results.se, results.low, results.high, results.rejected
    found: Columns = {}
    at_once = max(1, _VALUES_AT_ONCE // used.shape[1])
    for (scale, _), members in alike.items():
        for cells in (members[i : i + at_once] for i in range(0, len(members), at_once)):
            parts: Any = [values[cells].compress(used[cells[0]], axis=1) for values in arrays]
            for name, values in measure(*parts, truth=truths[cells], scale=SCALES[scale]).items():  # type: ignore[misc]
                found.setdefault(name, np.empty(len(used)))[cells] = values
    return found


def _failures(results: ScenarioResults) -> NDArray[Any]:
    counts = sorted(results.totals["status"].items())
    failing = [(label, n) for label, n in counts if label != "ok" and n.any()]
    texts = [
        "; ".join(f"{label} {n[cell]}" for label, n in failing if n[cell]) or "none"
        for cell in range(len(results.estimate))
    ]
    return np.array(texts, object)


def _of_grid(results: ScenarioResults) -> Columns:
    totals, columns = results.totals, {}
    for caveat in ("separated", "rank_deficient"):
        counts = [n for label, n in totals["caveat"].items() if caveat in label]
        columns[f"n_{caveat}"] = sum(counts, np.zeros(len(results.estimate), np.int64))
    return columns | {key: totals[key][""] for key in ("failed_resamples", "irregular_resamples")}


def _of_analyses(manifest: Manifest, results: ScenarioResults, reader: Reader) -> Columns:
    warnings = {each[:3] for each in reader.remarks if each.kind == "warning"}
    warned = Counter((effect, analysis) for _, effect, analysis in warnings)
    drawn = reader.replicates * len(manifest.configuration["effects"])
    drawn -= sum(each.kind == "error" and not each.analysis for each in reader.remarks)
    effects, analyses = results.cells["effect"], results.cells["specification"]
    return {
        "seconds": np.array([reader.seconds[name] for name in analyses]) / max(drawn, 1),
        "n_warned": np.array([warned[key] for key in zip(effects, analyses, strict=True)]),
        "scale": results.cells["scale"],
    }


def summary_rows(manifest: Manifest, results: ScenarioResults, reader: Reader) -> Columns:
    truths, used = _truths(manifest, results), ~np.isnan(results.low)
    measures = _measures(results, truths, used)
    columns: Columns = {"scenario": np.array([results.name] * len(used), object)}
    columns |= {column: results.cells[column] for column in AXES}
    columns |= {"truth": truths, "n_used": used.sum(axis=1), "n_failed": (~used).sum(axis=1)}
    columns |= {k: v for k, v in measures.items() if not k.startswith(MORE_MEASURES)}
    columns["failures"] = _failures(results)
    columns |= _of_grid(results) if manifest.is_grid else {}
    columns |= measures  # the later ones go last, so that released columns keep their places
    return columns if manifest.is_grid else columns | _of_analyses(manifest, results, reader)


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
