"""A stored study's replicates, one scenario at a time."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from wate_dist.errors import listing
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import Status
from wate_dist.stats.variance.intervals import Interval
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import AXES, Manifest
from wate_dist.study.analyses.cells import FIGURES, Cells
from wate_dist.study.conditions.columns import table_of
from wate_dist.study.measures import Figures

Columns = dict[str, NDArray[Any]]
DISCARDED = (Status.ZERO_SE.label, Status.NOT_FINITE.label)  # by version 0.3, with their figures


@dataclass
class Reader:
    """Goes through one scenario's shards, and keeps what they say beside their rows."""

    location: Location
    manifest: Manifest
    own: list[shards.Shard]
    most: int | None = None  # later replicates are left out
    damaged: list[str] = field(default_factory=list)
    remarks: dict[shards.Remark, None] = field(default_factory=dict)  # in order, and each once
    seconds: Counter[str] = field(default_factory=Counter)  # by analysis
    calls: Counter[str] = field(default_factory=Counter)  # likewise
    outdated: set[str] = field(default_factory=set)  # analyses with rows that were discarded
    _counts: Counter[str] = field(default_factory=Counter)  # replicates, by part

    @property
    def replicates(self) -> int:
        """Those read so far, of the analysis that has fewest."""
        return min(self._counts[part] for part in self.manifest.current_parts)

    def _with_limits(self, table: pa.Table) -> pa.Table:
        """Format 1 has none, since all its intervals were Wald's."""
        settings = self.manifest.configuration
        scale, estimate = SCALES[settings["scale"]], table["estimate"].to_numpy()
        with np.errstate(all="ignore"):
            interval = Interval(scale.for_inference(estimate), table["se"].to_numpy())
        for name, limit in zip(shards.LIMITS, interval.limits(settings["level"]), strict=True):
            table = table.add_column(
                table.column_names.index("status"), name, [scale.reported(limit)]
            )
        return table

    def _from_an_older_version(self, table: pa.Table) -> pa.Table:
        """It stored NaN for an analysis that gives no P value."""
        lost = table.filter(pc.is_in(table["status"], pa.array(DISCARDED)))
        self.outdated.update(lost["specification"].to_pylist())
        p = pa.array(table["p_value"].to_numpy(), from_pandas=True)
        return table.set_column(table.column_names.index("p_value"), "p_value", p)

    def _take_notes(self, shard: shards.Shard, notes: shards.Notes, stop: int) -> None:
        self._counts[shard.parts[0]] += stop - shard.start
        self.remarks |= dict.fromkeys(each for each in notes.remarks if each.replicate < stop)
        calls = len(shard) * len(self.manifest.configuration["effects"])
        calls -= sum(each.kind == "error" and not each.analysis for each in notes.remarks)
        self.seconds.update(notes.seconds)
        self.calls.update(dict.fromkeys(notes.seconds, calls))

    def tables(self) -> Iterator[pa.Table]:
        wanted = [each for each in self.own if self.most is None or each.start < self.most]
        for shard, table in shards.read_shards(self.location, self.manifest, wanted):
            if table is None:
                self.damaged.append(shard.name)
                continue
            notes, stop = shards.Notes.of(table), min(shard.stop, self.most or shard.stop)
            self._take_notes(shard, notes, stop)
            if stop < shard.stop:
                table = table.filter(pc.less(table["replicate"], stop))
            if self.manifest.factors:
                table = table.drop_columns("condition")
            if not (self.manifest.is_grid or notes.as_returned):
                table = self._from_an_older_version(table)
            yield self._with_limits(table) if self.manifest.format_version == 1 else table

    def table(self) -> pa.Table | None:
        tables = list(self.tables())
        return pa.concat_tables(tables, promote_options="default") if tables else None

    def rows(self) -> pd.DataFrame:
        if (table := self.table()) is None:
            return pd.DataFrame()
        if not self.manifest.is_grid:
            return Cells.of(table, self.manifest).frame(self.own[0].scenario)
        rows = table.to_pandas().assign(scenario=self.own[0].scenario)
        return rows.astype(dict.fromkeys(rows.select_dtypes("category"), str))


def readers(
    location: Location, manifest: Manifest, stored: list[shards.Shard]
) -> Iterator[tuple[str, Reader]]:
    held = shards.by_scenario(shards.current(manifest, stored))
    for name in table_of(manifest).index if manifest.factors else manifest.scenarios:
        yield name, Reader(location, manifest, held.get(name, []), manifest.stopped.get(name))


@dataclass(frozen=True)
class ScenarioResults:
    """Arrays are (cells, replicates), and NaN unless the status is ok."""

    name: str
    cells: Columns  # the keys of each, and its scale
    figures: Figures
    is_ok: Bools
    # Totals for each cell, by column and then label ("" for a column of numbers).
    totals: dict[str, dict[str, Ints]]
    peers: Ints  # for each cell, a number that it shares with those it is compared with
    further: dict[str, Floats] = field(default_factory=dict)
    described: Columns = field(default_factory=dict)  # more columns for the summary
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def completed(self) -> Bools:
        """Whether a replicate has every figure that its cell ever gives."""
        done, figures = self.is_ok.copy(), self.figures
        is_ratio = self.cells["scale"][:, None] != "difference"
        has_estimate = np.isfinite(figures.estimate) & ~(is_ratio & (figures.estimate <= 0))
        has_interval, has_test = figures.low <= figures.high, figures.rejected >= 0
        for has in (has_estimate, figures.se >= 0, has_interval, has_test):
            done &= has | ~has.any(axis=1, keepdims=True)
        return done

    @cached_property
    def common(self) -> Bools:
        """Whether all of a cell's peers completed a replicate, but for those that never do."""
        agrees = self.completed | ~self.completed.any(axis=1, keepdims=True)
        shared = np.array(
            [agrees[self.peers == k].all(axis=0) for k in range(self.peers.max() + 1)]
        )
        return shared[self.peers] & self.completed


def cell_truths(manifest: Manifest, name: str, cells: Any) -> Floats:
    """A stated truth comes first. A computed one holds only on the scale that it has."""
    computed, stated = manifest.truths.get(name, {}), manifest.stated_truths.get(name, {})
    own_scale, found = manifest.configuration.get("scale", "difference"), []
    for effect, label, scale in zip(
        cells["effect"], cells["estimand"], cells["scale"], strict=True
    ):
        known = computed.get(effect, {}) if scale == own_scale else {}
        found.append(stated.get(label, known.get(label, np.nan)))
    return np.array(found, float)


def with_truth(manifest: Manifest, name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """One scenario's rows. A replicate's own truth comes before that of its cell."""
    keys = rows[["effect", "estimand"]].assign(
        scale=rows.get("scale", manifest.configuration.get("scale"))
    )
    cells = keys.drop_duplicates()
    truth = keys.merge(cells.assign(truth=cell_truths(manifest, name, cells)), "left")["truth"]
    if "truth" not in rows:
        return rows.assign(truth=truth)
    has_own = rows["truth"].notna().groupby([rows[key] for key in AXES]).transform("any")
    return rows.assign(truth=rows["truth"].where(has_own, truth))


def _excludes_null(scales: NDArray[Any], low: Floats, high: Floats) -> Floats:
    null = scales[:, None] != "difference"
    return np.where(low <= high, (low > null) | (high < null), np.nan)


def _peers(cells: Columns, *keys: str) -> Ints:
    labels = list(zip(*(cells[key] for key in keys), strict=True))
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return np.array([numbers[label] for label in labels])


def _of_grid(name: str, reader: Reader) -> ScenarioResults | None:
    """Shard by shard, since the paper's study has millions of rows."""
    manifest, filled = reader.manifest, 0
    keys = itertools.product(*manifest.axes.values(), [manifest.configuration["scale"]])
    cells = dict(zip([*AXES, "scale"], np.array(list(keys), object).T, strict=True))
    figures = np.empty((len(FIGURES), manifest.n_cells, sum(map(len, reader.own))))
    totals: dict[str, dict[str, Ints]] = defaultdict(
        lambda: defaultdict(lambda: np.zeros(manifest.n_cells, np.int64))
    )
    for table in reader.tables():
        shape = (-1, manifest.n_cells)
        for column, values in zip(FIGURES, figures, strict=True):
            values[:, filled : reader.replicates] = table[column].to_numpy().reshape(shape).T
        filled = reader.replicates
        for column in ("status", "caveat"):
            labelled = table[column].combine_chunks()
            codes = labelled.indices.to_numpy().reshape(shape)
            for code, label in enumerate(labelled.dictionary.to_pylist()):
                totals[column][label] += (codes == code).sum(axis=0)
        for column in ("failed_resamples", "irregular_resamples"):
            totals[column][""] += table[column].to_numpy().reshape(shape).sum(axis=0)
    if not filled:
        return None
    estimate, se, low, high = figures[..., :filled]
    estimate[np.isnan(low)] = np.nan
    rejected, truth = _excludes_null(cells["scale"], low, high), cell_truths(manifest, name, cells)
    found = Figures(estimate, se, low, high, rejected, truth[:, None])
    peers = _peers(cells, "effect", "specification", "estimand")
    return ScenarioResults(name, cells, found, ~np.isnan(low), totals, peers)


def _kind_of_interval(figures: Figures, is_ratio: Bools, level: float) -> NDArray[Any]:
    margin, estimate = NormalDist().inv_cdf(0.5 + level / 2) * figures.se, figures.estimate
    has_interval, is_wald = figures.low <= figures.high, np.ones(estimate.shape, bool)
    with np.errstate(all="ignore"):
        for limit, step in ((figures.low, -margin), (figures.high, margin)):
            wald = np.where(is_ratio, estimate * np.exp(step), estimate + step)
            is_wald &= np.isclose(limit, wald, rtol=1e-9, atol=0) | ~has_interval
    kinds = np.select([~has_interval.any(axis=1), is_wald.all(axis=1)], ["none", "wald"], "other")
    return kinds.astype(object)


def _about_cells(
    cells: Columns, has_impossible_truth: Bools, has_many_scales: Bools, truth: Floats, peers: Ints
) -> Iterator[str]:
    labels = cells["estimand"]
    for label in labels[has_impossible_truth]:
        yield (
            f"The truth of {label!r} is 0 or less, which no ratio is, so it has no bias or "
            "coverage. Give the ratio itself, and not its logarithm."
        )
    for cell in np.flatnonzero(has_many_scales):
        yield (
            f"{cells['specification'][cell]} gives {labels[cell]!r} on several scales, and all its "
            "rows are read on the most common one. Give each scale a label of its own."
        )
    for group in np.unique(peers) if truth.shape[1] > 1 else ():
        least, most = (end.reduce(truth[peers == group]) for end in (np.fmin, np.fmax))
        if not np.allclose(least, most, atol=0, equal_nan=True):
            yield (
                f"The methods of {labels[peers == group][0]!r} are judged against different "
                "truths, so they cannot be compared. Give each truth a label of its own."
            )


def _of_analyses(name: str, reader: Reader) -> ScenarioResults | None:
    if (table := reader.table()) is None:
        return None
    manifest, level = reader.manifest, reader.manifest.configuration["level"]
    stored = Cells.of(table, manifest)
    (scales, varies), is_ok = stored.scales(), stored.status == Status.OK.label
    cells, is_ratio = stored.keys | {"scale": scales}, scales[:, None] != "difference"
    columns = (*FIGURES, "p_value", *stored.further)
    further = {column: np.where(is_ok, stored.numbers(column), np.nan) for column in columns}
    estimate, se, low, high, p = (further.pop(column) for column in (*FIGURES, "p_value"))

    by_p = np.where(np.isnan(p), np.nan, p <= round(1 - level, 12))
    has_p = (is_ok & ~stored.lacks("p_value")).any(axis=1)
    rejected = np.where(has_p[:, None], by_p, _excludes_null(scales, low, high))

    truth = cell_truths(manifest, name, cells)[:, None]
    if (own := further.pop("truth", None)) is not None:
        has_own = ~np.isnan(own).all(axis=1, keepdims=True)
        truth = np.where(has_own, own, truth)
    is_impossible = is_ratio & (truth <= 0)
    figures = Figures(estimate, se, low, high, rejected, np.where(is_impossible, np.nan, truth))

    described = {
        "interval_kind": _kind_of_interval(figures, is_ratio, level),
        "rejection_by": np.where(has_p, "p_value", "interval").astype(object),
        "truth_sd": pd.DataFrame(figures.truth).std(axis=1).where(figures.varies, 0).to_numpy(),
    }
    labels = set(stored.status.ravel()) - {""}
    totals = {"status": {label: (stored.status == label).sum(axis=1) for label in labels}}
    peers = _peers(cells, "effect", "estimand")
    warnings = [*_about_cells(cells, is_impossible.any(axis=1), varies, figures.truth, peers)]
    if outdated := sorted(reader.outdated):
        warnings.append(
            f"Version 0.3 stored some rows of {listing(outdated)} as failed for want of a positive "
            f"standard error, which can bias the summary. Set redo={outdated} to get them back."
        )
    return ScenarioResults(name, cells, figures, is_ok, totals, peers, further, described, warnings)


def load_results(name: str, reader: Reader) -> ScenarioResults | None:
    """None if the scenario has no usable shard."""
    return (_of_grid if reader.manifest.is_grid else _of_analyses)(name, reader)


def each_scenario(location: Location, manifest: Manifest) -> Iterator[ScenarioResults]:
    for name, reader in readers(location, manifest, shards.inventory(location, manifest)[0]):
        if results := load_results(name, reader):
            yield results
