"""One scenario's rows of the summary, as columns."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wate_dist.stats.arrays import Bools, Floats
from wate_dist.stats.scales import SCALES
from wate_dist.store.manifest import AXES, Manifest
from wate_dist.study.measures import MORE_MEASURES, measure
from wate_dist.study.results import Reader, ScenarioResults

Columns = dict[str, NDArray[Any]]
_VALUES_AT_ONCE = 2**17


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
