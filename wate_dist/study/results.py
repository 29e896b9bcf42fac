"""A stored study's replicates, one scenario at a time."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from wate_dist.errors import InputError
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import Status
from wate_dist.stats.variance.intervals import Interval
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import AXES, Manifest
from wate_dist.study.conditions.columns import table_of

_ANALYSIS = ["effect", "specification"]
_MOST_ADDED = 5_000_000
_FIGURES = ("estimate", "se", *shards.LIMITS)


def fill_cells(rows: pd.DataFrame) -> pd.DataFrame:
    """One scenario's rows, by replicate and then by cell."""
    failed = rows["estimand"] == ""
    # An analysis that has always failed keeps its nameless row.
    named = ~failed | failed.groupby([rows[key] for key in _ANALYSIS]).transform("all")
    cells = rows[named].drop_duplicates(list(AXES))[["scenario", *AXES, "scale"]]
    cells = rows[_ANALYSIS].drop_duplicates().merge(cells)  # in the order of the analyses
    replicates = rows[["replicate"]].drop_duplicates()
    if len(cells) * len(replicates) > max(_MOST_ADDED, 10 * len(rows)):
        raise InputError(
            f"The analyses gave {len(cells):,} different estimands and methods. Their labels must "
            "be the same in every replicate, and must not hold an estimate or a seed."
        )
    full = replicates.merge(cells, how="cross")
    full = full.merge(rows.drop(columns=["scenario", "scale"]), "left", on=[*AXES, "replicate"])
    keys = [*_ANALYSIS, "replicate"]
    reasons = full[keys].merge(rows.loc[failed, [*keys, "status"]], "left")["status"]
    reasons = np.where(reasons.isna(), Status.NOT_RETURNED.label, reasons)
    return full.assign(status=full["status"].where(full["status"].notna(), reasons))[rows.columns]


def by_replicate(table: pa.Table, replicates: int) -> dict[str, NDArray[Any]]:
    """Each column as (cells, replicates). Usually every replicate has the same rows already."""

    def shaped(columns: Iterable[tuple[Any, Any]]) -> dict[str, NDArray[Any]]:
        return {name: values.to_numpy().reshape(replicates, -1).T for name, values in columns}

    if len(table) % replicates == 0:
        found = shaped(zip(table.column_names, table.columns, strict=True))
        same_cells = all((found[key] == found[key][:, :1]).all() for key in AXES)
        if same_cells and (found["replicate"] == found["replicate"][0]).all():
            return found
    return shaped(fill_cells(table.to_pandas()).items())


@dataclass
class Reader:
    """Goes through one scenario's shards, and keeps what they say beside their rows."""

    location: Location
    manifest: Manifest
    own: list[shards.Shard]
    replicates: int = 0
    damaged: list[str] = field(default_factory=list)
    remarks: list[shards.Remark] = field(default_factory=list)
    seconds: Counter[str] = field(default_factory=Counter)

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

    def tables(self) -> Iterator[pa.Table]:
        for shard, table in shards.read_shards(self.location, self.manifest, self.own):
            if table is None:
                self.damaged.append(shard.name)
                continue
            notes = shards.Notes.of(table)
            self.replicates += len(shard)
            self.remarks += notes.remarks
            self.seconds.update(notes.seconds)
            if self.manifest.factors:
                table = table.drop_columns("condition")
            yield self._with_limits(table) if self.manifest.format_version == 1 else table

    def rows(self) -> pd.DataFrame:
        if not (tables := list(self.tables())):
            return pd.DataFrame()
        rows = pa.concat_tables(tables).to_pandas().assign(scenario=self.own[0].scenario)
        if self.manifest.is_grid:
            return rows.astype(dict.fromkeys(rows.select_dtypes("category"), str))
        return fill_cells(rows)


def readers(
    location: Location, manifest: Manifest, stored: list[shards.Shard]
) -> Iterator[tuple[str, Reader]]:
    held = shards.by_scenario(stored)
    for name in table_of(manifest).index if manifest.factors else manifest.scenarios:
        yield name, Reader(location, manifest, held.get(name, []))


@dataclass(frozen=True)
class ScenarioResults:
    name: str
    cells: dict[str, NDArray[Any]]  # by column: the keys of each, and its scale
    estimate: Floats  # (cells, replicates)
    se: Floats  # the same; this and the limits are NaN unless the status is ok
    low: Floats
    high: Floats
    rejected: Bools
    # Totals for each cell, by column and then label ("" for a column of numbers).
    totals: dict[str, dict[str, Ints]]


def _excludes_null(scales: NDArray[Any], low: Floats, high: Floats) -> Bools:
    null = scales[:, None] != "difference"
    return (low > null) | (high < null)


def _of_grid(name: str, reader: Reader) -> ScenarioResults:
    """Shard by shard, since the paper's study has millions of rows."""
    manifest, filled = reader.manifest, 0
    keys = itertools.product(*manifest.axes.values(), [manifest.configuration["scale"]])
    cells = dict(zip([*AXES, "scale"], np.array(list(keys), object).T, strict=True))
    figures = np.empty((len(_FIGURES), manifest.n_cells, sum(map(len, reader.own))))
    totals: dict[str, dict[str, Ints]] = defaultdict(
        lambda: defaultdict(lambda: np.zeros(manifest.n_cells, np.int64))
    )
    for table in reader.tables():
        shape = (-1, manifest.n_cells)
        for column, values in zip(_FIGURES, figures, strict=True):
            values[:, filled : reader.replicates] = table[column].to_numpy().reshape(shape).T
        filled = reader.replicates
        for column in ("status", "caveat"):
            labelled = table[column].combine_chunks()
            codes = labelled.indices.to_numpy().reshape(shape)
            for code, label in enumerate(labelled.dictionary.to_pylist()):
                totals[column][label] += (codes == code).sum(axis=0)
        for column in ("failed_resamples", "irregular_resamples"):
            totals[column][""] += table[column].to_numpy().reshape(shape).sum(axis=0)
    estimate, se, low, high = figures[..., :filled]
    rejected = _excludes_null(cells["scale"], low, high)
    return ScenarioResults(name, cells, estimate, se, low, high, rejected, totals)


def _of_analyses(name: str, reader: Reader) -> ScenarioResults | None:
    if not (tables := list(reader.tables())):
        return None
    columns = by_replicate(pa.concat_tables(tables), reader.replicates)
    cells = {column: columns[column][:, 0] for column in (*AXES, "scale")}
    estimate, se, low, high, p, status = (columns[k] for k in (*_FIGURES, "p_value", "status"))
    size = round(1 - reader.manifest.configuration["level"], 12)
    rejected = np.where(np.isnan(p), _excludes_null(cells["scale"], low, high), p <= size)
    totals = {label: (status == label).sum(axis=1) for label in set(status.ravel())}
    return ScenarioResults(name, cells, estimate, se, low, high, rejected, {"status": totals})


def load_results(name: str, reader: Reader) -> ScenarioResults | None:
    """None if the scenario has no usable shard."""
    results = (_of_grid if reader.manifest.is_grid else _of_analyses)(name, reader)
    return results if reader.replicates else None
