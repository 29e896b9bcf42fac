"""A design object of R's survey package: its table, with its design as further columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.errors import Diagnostic
from wate_dist.tables.files import r_stream
from wate_dist.tables.files.r_stream import RObject

WEIGHT, STRATUM, UNIT = "design weight", "design stratum", "design PSU"
CLASSES = ("survey.design2", "svyrep.design")
Values = Callable[[RObject | None], Any]


@dataclass
class SurveyDesign:
    columns: dict[str, pd.Series] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)  # that name those columns
    unused: list[str] = field(default_factory=list)  # what it has that no setting can say

    def diagnostics(self) -> Iterator[Diagnostic]:
        for words in self.unused:
            yield Diagnostic(
                "survey_object", f"The file holds a survey design from R. {words}", words
            )


def _parts(values: Values, owner: RObject) -> dict[str, RObject]:
    return dict(zip(values(owner.attributes.get("names")), owner.value or (), strict=False))


def _matrix(values: Values, matrix: RObject) -> Any:
    """(columns, rows), of a matrix or a data frame."""
    if matrix.type == r_stream.LIST:
        return np.array([values(column) for column in matrix.value])
    return np.reshape(values(matrix), values(matrix.attributes["dim"]).astype(int)[::-1])


def _of_units(values: Values, parts: dict[str, RObject]) -> SurveyDesign:
    strata, units = (
        pd.factorize(pd.Series(values(parts[k].value[0])))[0] for k in ("strata", "cluster")
    )
    columns = {WEIGHT: 1 / values(parts["prob"]), STRATUM: strata + 1, UNIT: units + 1}
    design = SurveyDesign(
        {name: pd.Series(own) for name, own in columns.items()},
        {"sample_weights": WEIGHT, "strata": STRATUM},
    )
    present = design.columns[UNIT].groupby(strata).transform("nunique")
    if len(np.unique(units * (strata.max() + 1) + strata)) < len(units):
        design.settings["cluster"] = UNIT
    sizes = _parts(values, parts["fpc"])
    if (_matrix(values, sizes["sampsize"])[0] > present).any():
        design.unused.append(
            "It is a subset that has lost some sampling units, so the standard errors differ from "
            "R's. Save the whole design, and choose patients with subset."
        )
    if len(values(sizes.get("popsize"))):
        design.unused.append(
            "Its finite-population correction was not used, so the intervals describe the process "
            "that gave that population, and are wider than R's."
        )
    if len(values(parts.get("postStrata"))):
        design.unused.append(
            "Its calibrated weights were taken as known. To allow for the calibration, calibrate a "
            "design from as.svrepdesign in R, and save that."
        )
    return design


def _of_replicates(values: Values, parts: dict[str, RObject]) -> SurveyDesign:
    full, stored = parts["pweights"], parts["repweights"]
    weights = values(full.value[0] if full.type == r_stream.LIST else full)
    if "repweights_compressed" in values(stored.attributes.get("class")):
        own = _parts(values, stored)
        replicates = _matrix(values, own["weights"])[:, values(own["index"]).astype(int) - 1]
    else:
        replicates = _matrix(values, stored)
    if not values(parts["combined.weights"])[0]:
        replicates = replicates * weights
    columns = {f"design replicate {i}": pd.Series(own) for i, own in enumerate(replicates, 1)}
    scales = np.broadcast_to(values(parts["scale"]) * values(parts["rscales"]), len(columns))
    settings = {"replicate_weights": list(columns), "replicate_scale": scales.tolist()}
    return SurveyDesign(
        columns | {WEIGHT: pd.Series(weights)}, settings | {"sample_weights": WEIGHT}
    )


def survey_design(values: Values, content: RObject) -> SurveyDesign | None:
    """`values` reads one of R's vectors."""
    classes = list(values(content.attributes.get("class")))
    if content.type != r_stream.LIST or set(classes).isdisjoint(CLASSES):
        return None
    read = _of_replicates if "svyrep.design" in classes else _of_units
    return read(values, _parts(values, content))
