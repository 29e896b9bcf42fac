"""Further questions that a finished study can answer, with nothing computed again."""

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from wate_dist.errors import InputError, listing
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.scales import SCALES, Scale
from wate_dist.store.location import Location
from wate_dist.store.manifest import AXES, Manifest
from wate_dist.study.conditions.condition import column_names
from wate_dist.study.measures import SUFFIXES, Z95, Figures, Measure, mean_of
from wate_dist.study.results import Columns, ScenarioResults, each_scenario
from wate_dist.study.summary import joined, keys_of, measures_of, truth_of


def common_summary(location: Location, manifest: Manifest) -> pd.DataFrame:
    tables = [
        keys_of(results)
        | {"scale": results.cells["scale"], "truth": truth_of(results, results.common)}
        | {"n_common": results.common.sum(axis=1)}
        | measures_of(results, results.common)
        for results in each_scenario(location, manifest)
    ]
    return joined(manifest, tables)


def _paired(own: Floats, other: Floats) -> tuple[Floats, Floats]:
    is_lacking = np.isnan(own) | np.isnan(other)
    return np.where(is_lacking, np.nan, own), np.where(is_lacking, np.nan, other)


def _ratio_of_means(top: Floats, bottom: Floats) -> Measure:
    """Its error is by the delta method, which allows for their correlation."""
    above, below = mean_of(top).value, mean_of(bottom).value
    on_log = mean_of(top / above[:, None] - bottom / below[:, None])
    return Measure(above / below, above / below * on_log.mcse, on_log.count)


def _differences(own: Figures, other: Figures, scale: Scale) -> dict[str, Measure]:
    """Each is over the replicates in which both define it."""
    # Spreads are about the replicates' own truths only if both methods have those.
    are_alike = (own.varies == other.varies)[:, None]
    spreads = (
        each._replace(truth=np.where(are_alike, each.truth, np.nan)) for each in (own, other)
    )
    own_squares, other_squares = (
        (values - mean_of(values).value[:, None]) ** 2
        for values in _paired(*(each.centred(scale) for each in spreads))
    )
    precision = _ratio_of_means(other_squares, own_squares)
    mse = _ratio_of_means(*_paired(own.errors(scale) ** 2, other.errors(scale) ** 2))
    rmse = np.sqrt(mse.value)
    return {
        "relative_precision_pct": Measure(
            100 * (precision.value - 1), 100 * precision.mcse, precision.count
        ),
        "rmse_ratio": Measure(rmse, mse.mcse / (2 * rmse), mse.count),
        "coverage_difference": mean_of(100 * (own.covers(own.truth) - other.covers(other.truth))),
        "rejection_difference": mean_of(100 * (own.rejected - other.rejected)),
    }


def _pairs(cells: Columns, reference: str) -> Iterator[tuple[int, int]]:
    """Each other cell, with the reference's cell of the same estimand."""
    analysis, method = cells["specification"], cells["method"]
    names = analysis + ": " + method
    is_named = (
        next((own for own in (analysis, method, names) if reference in own), names) == reference
    )
    for cell in np.flatnonzero(~is_named & (cells["estimand"] != "")):
        fits = is_named.copy()
        for key in ("effect", "estimand", "scale"):
            fits &= cells[key] == cells[key][cell]
        for shared in (analysis, method):
            if fits.sum() > 1 and (narrowed := fits & (shared == shared[cell])).any():
                fits = narrowed
        if fits.sum() > 1:
            raise InputError(
                f"The reference {reference!r} has several methods for {cells['estimand'][cell]!r}. "
                f"Choose one: {listing(map(repr, names[fits]))}."
            )
        yield from ((int(cell), int(other)) for other in np.flatnonzero(fits))


def _compared(results: ScenarioResults, own: Ints, others: Ints) -> Columns:
    columns = {name: values[own] for name, values in keys_of(results).items()}
    columns["reference"] = (results.cells["specification"] + ": " + results.cells["method"])[others]
    scales = results.cells["scale"][own]
    for scale in dict.fromkeys(scales):
        rows = scales == scale
        first, second = (
            Figures(*(x[cells[rows]] for x in results.figures)) for cells in (own, others)
        )
        with np.errstate(all="ignore"):
            found = _differences(first, second, SCALES[scale])
        for name, parts in found.items():
            for suffix, values in zip(SUFFIXES, parts, strict=True):
                columns.setdefault(name + suffix, np.empty(len(own), values.dtype))[rows] = values
    return columns


def compare(location: Location, manifest: Manifest, reference: str) -> pd.DataFrame:
    tables, names = [], dict[str, None]()
    for results in each_scenario(location, manifest):
        names |= dict.fromkeys([*results.cells["specification"], *results.cells["method"]])
        if pairs := list(_pairs(results.cells, reference)):
            tables.append(_compared(results, *np.array(pairs).T))
    if not tables:
        known = listing(map(repr, filter(None, names)), 16)
        raise InputError(
            f"No other method shares an estimand with {reference!r}. The reference is an analysis, "
            f"a method, or 'analysis: method'. There are: {known}."
        )
    return joined(manifest, tables)


def _cell_keys(manifest: Manifest) -> list[str]:
    factors = ["condition", *column_names(manifest.factors).values()] if manifest.factors else []
    return ["scenario", *factors, *AXES]


def _own_values(function: Callable[..., Any], rows: pd.DataFrame) -> dict[str, float]:
    found = function(rows)
    values = dict(found) if isinstance(found, Mapping | pd.Series) else {"value": found}
    if not all(isinstance(value, Real | np.bool_) for value in values.values()):
        raise InputError(
            "The function of summarize must return a number, or a mapping of names to numbers."
        )
    return {str(name): float(value) for name, value in values.items()}


def own_measures(
    manifest: Manifest, rows: pd.DataFrame, function: Callable[..., Any], resamples: int, seed: int
) -> pd.DataFrame:
    keys, table = _cell_keys(manifest), []
    for labels, own in rows[rows["estimand"] != ""].groupby(keys, sort=False, dropna=False):
        values = _own_values(function, own.reset_index(drop=True))
        if taken := values.keys() & keys:
            raise InputError(f"{listing(taken)} names a cell. Give your measure another name.")
        draws = np.random.default_rng(seed).integers(len(own), size=(resamples, len(own)))
        again = pd.DataFrame(
            _own_values(function, own.iloc[i].reset_index(drop=True)) for i in draws
        )
        errors = again.reindex(columns=list(values)).std()
        line = dict(zip(keys, labels, strict=True))
        for name, value in values.items():
            line |= {name: value, f"{name}_mcse": errors[name]}
        table.append(line)
    return pd.DataFrame(table)


def _crossing(sizes: Floats, power: Floats, wanted: float) -> float:
    """Where the power last rises through `wanted`; 0 or infinity if that is outside the sizes.

    For most tests, the power's normal quantile is nearly linear in the root of the size.
    """
    if not len(short := np.flatnonzero(power < wanted)):
        return 0
    if (last := short[-1]) == len(sizes) - 1:
        return np.inf
    around = slice(last, last + 2)
    return float(np.interp(ndtri(wanted), ndtri(power[around]), np.sqrt(sizes[around])) ** 2)


def _size_of_cell(rows: pd.DataFrame, factor: str, wanted: float) -> dict[str, Any]:
    sizes, n = rows[factor].to_numpy(float), rows["rejection_pct_n"].to_numpy(float)
    power = rows["rejection_pct"].to_numpy() / 100
    # Wilson's limits. Conditions share their random numbers, so all sizes are moved together.
    centre = (power + Z95**2 / (2 * n)) / (1 + Z95**2 / n)
    margin = Z95 * np.sqrt(power * (1 - power) / n + Z95**2 / (4 * n**2)) / (1 + Z95**2 / n)
    size, low, high = (
        _crossing(sizes, np.clip(own, 0.5 / n, 1 - 0.5 / n), wanted)
        for own in (power, centre + margin, centre - margin)
    )
    notes = {0: f"at most {sizes[0]:.15g}", np.inf: f"more than {sizes[-1]:.15g}"}
    told = [notes[size]] if size in notes else []
    if lost := (1 - n / (rows["n_used"] + rows["n_failed"])).max():
        told.append(f"leaves out up to {lost:.0%} of the replicates, in which it gave no test")
    return {
        factor: np.nan if size in notes else np.ceil(size),
        f"{factor}_low": np.floor(low),
        f"{factor}_high": np.ceil(high),
        "note": "; ".join(told),
    }


def sample_size_for(
    manifest: Manifest, table: pd.DataFrame, power: float, factor: str | None
) -> pd.DataFrame:
    factors = column_names(manifest.factors)
    factor = factor or next((k for k in factors if k.endswith("sample_size")), "sample_size")
    column = factors.get(factor)
    if column is None or table[column].dtype.kind not in "if" or table[column].nunique() < 2:
        raise InputError(
            f"This needs a study with two or more levels of {factor}, as from "
            "conditions={'sample_size': [100, 200, 400]}. If another factor is the size, name it "
            "with factor=."
        )
    keys = [key for key in _cell_keys(manifest) if key not in ("condition", column)]
    tested = table[table["rejection_pct_n"] > 0].sort_values(column, kind="stable")
    return pd.DataFrame(
        dict(zip(keys, labels, strict=True)) | _size_of_cell(rows, column, power)
        for labels, rows in tested.groupby(keys, sort=False, dropna=False)
    )
