"""The summary of a study: one row for each cell, rebuilt from the shards."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wate_dist.errors import InputError, listing
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.scales import SCALES, Scale
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import AXES, Manifest, load_manifest
from wate_dist.study import pitfalls, remarks
from wate_dist.study.conditions.columns import with_factors
from wate_dist.study.conditions.condition import Condition
from wate_dist.study.measures import (
    MEASURES,
    MORE_MEASURES,
    PAPER_MEASURES,
    SUFFIXES,
    Figures,
    mean_of,
    measure,
    outliers,
)
from wate_dist.study.results import Columns, Reader, ScenarioResults, load_results, readers
from wate_dist.tables.writing import to_csv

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


def in_batches(results: ScenarioResults) -> Iterator[tuple[Ints, Figures, Scale]]:
    """Cells of one scale, a few at a time, so that their arrays stay in the processor's cache."""
    at_once = max(1, _VALUES_AT_ONCE // results.is_ok.shape[1])
    for scale in dict.fromkeys(results.cells["scale"]):
        alike = np.flatnonzero(results.cells["scale"] == scale)
        for cells in np.split(alike, range(at_once, len(alike), at_once)):
            yield cells, Figures(*(values[cells] for values in results.figures)), SCALES[scale]


def measures_of(results: ScenarioResults, kept: Bools | None = None) -> Columns:
    """Every measure, with its error and count; of the `kept` replicates, if those are given."""
    columns: Columns = {}
    for cells, figures, scale in in_batches(results):
        if kept is not None:
            figures = Figures(*(np.where(kept[cells], values, np.nan) for values in figures))
        found = measure(figures, scale)
        own = {k + suffix: found[k][i] for k in MEASURES for i, suffix in enumerate(SUFFIXES)}
        for name, values in (own | {"n_outliers": outliers(figures, scale)}).items():
            columns.setdefault(name, np.empty(len(results.is_ok), values.dtype))[cells] = values
    for name, values in results.further.items():
        while any(f"mean_{name}{suffix}" in columns for suffix in SUFFIXES):
            name = f"returned_{name}"
        with np.errstate(all="ignore"):
            mean = mean_of(values if kept is None else np.where(kept, values, np.nan))
        columns |= {f"mean_{name}{suffix}": own for suffix, own in zip(SUFFIXES, mean, strict=True)}
    return columns


def keys_of(results: ScenarioResults) -> Columns:
    columns: Columns = {"scenario": np.array([results.name] * len(results.is_ok), object)}
    return columns | {column: results.cells[column] for column in AXES}


def truth_of(results: ScenarioResults, kept: Bools | None = None) -> Floats:
    """The mean, where replicates have their own."""
    figures = results.figures
    with np.errstate(all="ignore"):
        mean = mean_of(figures.truth if kept is None else np.where(kept, figures.truth, np.nan))
    return np.where(figures.varies, mean.value, np.fmin.reduce(figures.truth, axis=1))


def _failures(results: ScenarioResults) -> NDArray[Any]:
    counts = sorted(results.totals["status"].items())
    failing = [(label, n) for label, n in counts if label != "ok" and n.any()]
    texts = [
        "; ".join(f"{label} {n[cell]}" for label, n in failing if n[cell]) or "none"
        for cell in range(len(results.is_ok))
    ]
    return np.array(texts, object)


def _of_grid(results: ScenarioResults) -> Columns:
    totals, columns = results.totals, {}
    for caveat in ("separated", "rank_deficient"):
        counts = [n for label, n in totals["caveat"].items() if caveat in label]
        columns[f"n_{caveat}"] = sum(counts, np.zeros(len(results.is_ok), np.int64))
    return columns | {key: totals[key][""] for key in ("failed_resamples", "irregular_resamples")}


def _of_analyses(results: ScenarioResults, reader: Reader) -> Columns:
    warnings = {each[:3] for each in reader.remarks if each.kind == "warning"}
    warned = Counter((effect, analysis) for _, effect, analysis in warnings)
    effects, analyses = results.cells["effect"], results.cells["specification"]
    return {
        "seconds": np.array([reader.seconds[k] / max(reader.calls[k], 1) for k in analyses]),
        "n_warned": np.array([warned[key] for key in zip(effects, analyses, strict=True)]),
        "scale": results.cells["scale"],
    }


def summary_rows(manifest: Manifest, results: ScenarioResults, reader: Reader) -> Columns:
    """Later columns go last, so that released ones keep their places."""
    measures, used = measures_of(results), results.is_ok.sum(axis=1)

    def with_errors(names: tuple[str, ...]) -> Columns:
        return {k + suffix: measures[k + suffix] for suffix in ("", "_mcse") for k in names}

    columns = keys_of(results) | {"truth": truth_of(results), "n_used": used}
    columns["n_failed"] = sum(results.totals["status"].values()) - used
    columns |= with_errors(PAPER_MEASURES) | {"failures": _failures(results)}
    columns |= _of_grid(results) if manifest.is_grid else {}
    columns |= with_errors(MORE_MEASURES)
    columns |= {} if manifest.is_grid else _of_analyses(results, reader)
    columns["n_completed"] = results.completed.sum(axis=1)
    columns["n_common"] = results.common.sum(axis=1)
    return columns | results.described | measures


def joined(manifest: Manifest, tables: list[Columns]) -> pd.DataFrame:
    """The scenarios' rows as one table. A column that only some of them have is blank elsewhere."""
    sizes = [len(own["scenario"]) for own in tables]
    columns = {
        name: np.concatenate(
            [own.pop(name, np.full(n, np.nan)) for own, n in zip(tables, sizes, strict=True)]
        )
        for name in dict.fromkeys(name for own in tables for name in own)
    }
    return with_factors(manifest, pd.DataFrame(columns, copy=False))


@dataclass(frozen=True)
class Summary:
    manifest: Manifest
    table: pd.DataFrame
    stored: dict[str, int]  # replicates, by scenario or condition
    skipped: list[str]  # files that could not be counted
    remarks: pd.DataFrame  # the functions' errors and warnings
    mixing: list[str]  # changes that the study has lived through
    about_rows: list[str] = field(default_factory=list)  # warnings from reading them

    @property
    def failed(self) -> pd.DataFrame:
        return with_factors(self.manifest, remarks.failures(self.remarks))

    @property
    def warned(self) -> pd.DataFrame:
        return with_factors(self.manifest, remarks.warning_counts(self.remarks))

    @property
    def complete(self) -> bool:
        return all(count >= self.manifest.wanted(name) for name, count in self.stored.items())

    def completeness(self) -> str:
        done, wanted = sum(self.stored.values()), sum(map(self.manifest.wanted, self.stored))
        text = f"The study is complete: {done:,} of {wanted:,} replicates."
        if not self.complete:
            remedy = "Repeat the command that started it"
            if self.manifest.factors:  # a later call may have raised the count for some of them
                remedy = f"Run all its conditions with replicates={self.manifest.replicates}"
            at_most = "at most " if self.manifest.stop_at else ""
            text = (
                f"The study is unfinished: {done:,} of {at_most}{wanted:,} replicates "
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
        about_design = [*self._about_truths(), *self.about_rows, *self._about_conditions()]
        return [*mixed, *about_design, *pitfalls.in_words(self.manifest, self.table), *said]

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
        else:
            location.remove(remarks.WARNINGS_FILE)


def _mixing(location: Location) -> list[str]:
    return (location.read(MIXING_FILE) or b"").decode(errors="replace").splitlines()


def note_mixing(location: Location, change: str) -> None:
    """Every later summary and report repeats it."""
    lines = dict.fromkeys([*_mixing(location), " ".join(change.split())])
    location.write(MIXING_FILE, "".join(f"{line}\n" for line in lines).encode())


def forget_mixing(location: Location, analyses: Collection[str]) -> None:
    """An analysis that is computed again mixes nothing any longer."""
    lines = _mixing(location)
    kept = [x for x in lines if not any(f"analysis {name!r}" in x for name in analyses)]
    if kept != lines:
        location.write(MIXING_FILE, "".join(f"{line}\n" for line in kept).encode())
    if lines and not kept:
        location.remove(MIXING_FILE)


def summarize(
    location: Location, visit: Callable[[ScenarioResults, pd.DataFrame], None] | None = None
) -> Summary:
    """Summarize whatever is stored. `visit` sees each scenario's replicates and its rows."""
    manifest = load_manifest(location)
    candidates, skipped = shards.inventory(location, manifest)
    tables, stored, said, about_rows = [], {}, [], []
    for name, reader in readers(location, manifest, candidates):
        if results := load_results(name, reader):
            tables.append(summary_rows(manifest, results, reader))
            about_rows += results.warnings
            if visit:
                visit(results, pd.DataFrame(tables[-1]))
        del results  # before the next scenario is loaded
        stored[name] = reader.replicates
        skipped += reader.damaged
        said += [(name, *remark) for remark in sorted(reader.remarks, key=lambda r: r[:3])]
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
    table, noted = joined(manifest, tables), pd.DataFrame(said, columns=remarks.COLUMNS)
    about_rows = list(dict.fromkeys(about_rows))
    return Summary(manifest, table, stored, skipped, noted, _mixing(location), about_rows)
