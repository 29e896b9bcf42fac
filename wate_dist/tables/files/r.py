"""R's data frames, and the classes of column that they hold."""

import zoneinfo
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.tables import dates, durations, labels
from wate_dist.tables.columns import Column, Dates, tidy
from wate_dist.tables.files import header, r_stream
from wate_dist.tables.files.archives import Allowance
from wate_dist.tables.files.r_stream import RObject
from wate_dist.tables.files.r_survey import CLASSES, WEIGHT, survey_design
from wate_dist.tables.request import Request, other_positions


class _Reader:
    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance

    def values(self, vector: RObject | None) -> Any:
        """Numbers as floats with NaN, text as a list with None, or a list's objects."""
        if vector is None or vector.value is None:
            return []
        if vector.type in (r_stream.LOGICAL, r_stream.INTEGER):
            return np.where(vector.value == r_stream.NA_INTEGER, np.nan, vector.value)
        if vector.type == r_stream.REAL:
            return vector.value.astype(float)
        if vector.type != r_stream.ALTREP:
            return vector.value
        kind, state = vector.value
        if kind.startswith("compact_"):
            length, start, step = state.value
            self._allowance.check(8 * length)
            return start + step * np.arange(length)
        wrapped = self.values(state.value[0][1] if state.type == r_stream.PAIRS else state.value[0])
        if kind == "deferred_string":
            return [None if np.isnan(x) else tidy(float(f"{x:.15g}")) for x in wrapped]
        return wrapped

    def attribute(self, owner: RObject, name: str) -> Any:
        return self.values(owner.attributes.get(name))

    def frames(self, content: RObject) -> dict[str, RObject]:
        """The data frames of a workspace or of a named list, or the one that was saved alone."""
        objects = r_stream.tagged(content) or {"data": content}
        if content.type == r_stream.LIST and "data.frame" not in self.attribute(content, "class"):
            objects = dict(zip(self.attribute(content, "names"), content.value, strict=False))
        return {k: x for k, x in objects.items() if "data.frame" in self.attribute(x, "class")}

    def _labelled(self, vector: RObject, series: pd.Series, name: str) -> pd.Series | Column:
        """As haven and foreign leave a column from Stata or SPSS."""
        missing = series.isin(list(self.attribute(vector, "na_values")))
        if len(bounds := self.attribute(vector, "na_range")) == 2:
            missing |= series.between(*bounds)
        codes = vector.attributes.get("labels") or vector.attributes.get("value.labels")
        named = {}
        if codes:
            named = dict(zip(self.values(codes), self.attribute(codes, "names"), strict=False))
        return labels.attach(series.mask(missing), named, name)

    def column(self, vector: RObject, name: str) -> pd.Series | Column:
        classes, values = self.attribute(vector, "class"), self.values(vector)
        wide = np.prod(self.attribute(vector, "dim")[1:]) > 1
        if wide or any(isinstance(first, RObject) for first in values[:1]):
            raise InputError(
                f"Column {name!r} holds a matrix or a list (as POSIXlt is). In R, make a plain "
                "column of it, and save the table again."
            )
        if "factor" in classes:
            levels = self.attribute(vector, "levels")
            kind = pd.CategoricalDtype(pd.Index(levels).dropna().unique(), "ordered" in classes)
            return pd.Series(
                np.array([None, *levels])[np.nan_to_num(values).astype(int)], dtype=kind
            )
        if "integer64" in classes:
            whole = values.view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        if "Date" in classes:
            return Dates(values)
        if "difftime" in classes:
            return durations.in_days(values, self.attribute(vector, "units")[0])
        if "Duration" in classes:  # lubridate's
            return durations.in_days(values, "secs")
        if "Period" in classes:
            raise InputError(
                f"Column {name!r} is a lubridate period, whose months have no fixed length. In R, "
                "make it a number with time_length(), and save the table again."
            )
        if "POSIXct" in classes:
            known = set(self.attribute(vector, "tzone")[:1]) & zoneinfo.available_timezones()
            return dates.in_zone(
                Dates(values / dates.SECONDS_A_DAY), known.pop() if known else "UTC"
            )
        return self._labelled(vector, pd.Series(values), name)

    def plain(self, vector: RObject, name: str) -> pd.Series:
        """A factor's labels, or any other column's bare values."""
        if "factor" in self.attribute(vector, "class"):
            return pd.Series(self.column(vector, name))
        return pd.Series(self.values(vector))


def _about_design(reader: _Reader, design: RObject, request: Request) -> Iterator[Diagnostic]:
    """Of an object from R's survey package, if its table is read without its design."""
    parts = dict(zip(reader.attribute(design, "names"), design.value, strict=False))
    if not {"survey.design", "svyrep.design"} & set(reader.attribute(design, "class")):
        return
    columns = reader.attribute(parts["variables"], "names") if "variables" in parts else []
    named = {
        setting: [name for name in reader.attribute(parts[part], "names")[:1] if name in columns]
        for setting, part in (
            ("sample_weights", "allprob"),
            ("cluster", "cluster"),
            ("strata", "strata"),
        )
        if part in parts
    }
    used = {setting: names[0] for setting, names in named.items() if names}
    if "sample_weights" in used and set(used.values()) <= set(request.columns):
        return
    made_from = f" It was made from {listing(map(repr, used.values()))}." if used else ""
    yield Diagnostic(
        "survey_object",
        "The file holds a survey design from R. Its table was read, but not its design, so the "
        f"effects and their errors can be wrong.{made_from} Name the columns of its weights, "
        "sampling units and strata as sample_weights, cluster and strata. A design from "
        "svydesign or svrepdesign is used by itself if none of those is set, but never a "
        "target's, whose weights go in target_weights.",
    )


def _sole_design(reader: _Reader, content: RObject) -> RObject:
    """A workspace's survey design, if it holds nothing else that has a table."""
    objects = r_stream.tagged(content).values()
    designs = [x for x in objects if not set(reader.attribute(x, "class")).isdisjoint(CLASSES)]
    return designs[0] if len(designs) == 1 and not reader.frames(content) else content


def design_settings(data: bytes, encoding: str | None, allowance: Allowance) -> dict[str, Any]:
    """Those that give a survey object's design. Any other file has none."""
    if not any(name.encode() in data for name in CLASSES):
        return {}
    reader = _Reader(allowance)
    design = survey_design(reader.values, _sole_design(reader, r_stream.parse(data, encoding)))
    return design.settings if design else {}


def read_r(
    data: bytes, request: Request, allowance: Allowance, diagnostics: list[Diagnostic]
) -> header.Stored:
    reader, content = _Reader(allowance), r_stream.parse(data, request.encoding)
    content, of_design = _sole_design(reader, content), {}
    frames = reader.frames(content)
    if WEIGHT in request.columns and (design := survey_design(reader.values, content)):
        diagnostics += design.diagnostics()
        of_design = {k: own for k, own in design.columns.items() if k in request.columns}
        request = replace(request, columns=tuple(k for k in request.columns if k not in of_design))
        frames = {"variables": frames["variables"]}
    elif content.type == r_stream.LIST:
        diagnostics += _about_design(reader, content, request)
    headers = {name: reader.attribute(frame, "names") for name, frame in frames.items()}
    chosen = header.choose_sheet(headers, request)
    vectors, places = reader.values(frames[chosen]), header.positions(headers[chosen], request)
    titles = {}
    for name, i in places.items():  # as haven and Hmisc leave them
        label = reader.attribute(vectors[i], "label")
        titles[name] = label[0] if len(label) == 1 and isinstance(label[0], str) else ""
    columns = {name: reader.column(vectors[i], name) for name, i in places.items()}
    rows, others = len(reader.values(vectors[0])), {}
    for name, i in other_positions(headers[chosen], places.values(), rows).items():
        if vectors[i].type != r_stream.LIST:
            with suppress(Exception):  # no unused column may block the file
                others[name] = reader.plain(vectors[i], name)
    return header.Stored(columns | of_design, titles, others)
