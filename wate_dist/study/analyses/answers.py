"""What an analysis returns, as rows of a study. This runs for every replicate, so it is lean."""

import functools
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from statistics import NormalDist
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wate_dist.errors import Diagnostic, listing
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import Status

KEY_COLUMNS = ("estimand", "subgroup", "arm", "versus", "measure", "time")
_NAMES = ("estimand", "method")
_NUMBERS = ("estimate", "se", "ci_low", "ci_high", "p_value")
_FINDINGS = ("estimate", "ci_low", "p_value")  # a row needs one
_READ = {*KEY_COLUMNS, *_NAMES, *_NUMBERS, "status", "scale"}
_LIKE_A_LIMIT = re.compile(
    r"(?i)((ci|cl|conf|confint)\d*[\W_]?)?(lo|low|lower|lwr|hi|high|up|upper|upr)"
    r"([\W_]?(ci|cl|limit|bound))?[\W_]?\d*%?|[lu](c[il]|l|b)\d*|ci[\W_]?[lu]b?|[\d.]+ ?%|d\.?o?f"
)
_LIKE_A_P_VALUE = re.compile(r"(?i)p([\W_]?val(ue)?)?|pr?\(?>\|?\w+\|?\)?")
_RATIO = re.compile(r"(?i)(?!log|ln)(.*(?<![a-z])ratio|[hor]r|irr)")


class AnswerError(Exception):
    """Continues "The analysis NAME ..."."""


class Row(NamedTuple):
    estimand: str
    method: str
    estimate: float = math.nan
    se: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    status: str = Status.OK.label
    p_value: float | None = None  # None if it has no such column, and NaN if its test failed
    scale: str = "difference"
    further: Mapping[str, float] = MappingProxyType({})  # other numeric columns


def _is_missing(value: object) -> bool:
    return value is None or value is pd.NA or value != value


def _text(value: object) -> str:
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _number(record: Mapping[str, Any], column: str) -> float:
    value = record.get(column)
    if value is None or isinstance(value, float):
        return math.nan if value is None else value
    if getattr(value, "size", None) == 1:  # an array of one
        value = value.item()
    if value is pd.NA:
        return math.nan
    if isinstance(value, bool) or not isinstance(value, Real):
        raise AnswerError(f"must give numbers in {column!r}, not a {type(value).__name__}.")
    return float(value)


def _records(answer: Any) -> tuple[list[Mapping[str, Any]], Mapping[Any, Any]]:
    """The rows, and what the table says of itself."""
    if not isinstance(answer, (pd.DataFrame, pd.Series, Mapping, list)):
        answer = getattr(answer, "table", answer)
        answer = answer.to_pandas() if hasattr(answer, "to_pandas") else answer
    if isinstance(answer, pd.DataFrame):
        answer = answer.reset_index() if any(answer.index.names) else answer
        names, rows = answer.columns.tolist(), answer.to_numpy(object).tolist()
        return [dict(zip(names, row, strict=True)) for row in rows], answer.attrs
    if isinstance(answer, pd.Series):
        return [answer.to_dict()], answer.attrs
    if isinstance(answer, Mapping):
        if all(isinstance(answer.get(name), Real | None) for name in ("estimate", "p_value")):
            return [answer], {}
        try:
            return _records(pd.DataFrame(answer))
        except ValueError as error:
            raise AnswerError(f"returned columns that make no table: {error}.") from error
    if isinstance(answer, list | tuple) and all(isinstance(row, Mapping) for row in answer):
        return list(answer), {}
    raise AnswerError(
        f"must return a result of estimate, or a table with estimand, method, estimate and se; "
        f"not a {type(answer).__name__}."
    )


def _scale(record: Mapping[str, Any], stated: str) -> str:
    """A row's own scale comes first, then what its measure implies, and then the table's."""
    scale, measure = record.get("scale"), record.get("measure")
    if _is_missing(scale):
        is_ratio = isinstance(measure, str) and _RATIO.fullmatch(measure)
        scale = "ratio" if is_ratio and stated == "difference" else stated
    if scale not in SCALES:
        raise AnswerError(f"gave the scale {scale!r}. Choose from: {listing(SCALES)}.")
    return str(scale)


def _wald_limits(estimate: float, margin: float, is_ratio: bool) -> tuple[float, float]:
    if not (0 if is_ratio else -math.inf) < estimate < math.inf:
        return math.nan, math.nan
    if not is_ratio:
        return estimate - margin, estimate + margin
    factor = math.inf if margin > 700 else math.exp(margin)
    return estimate / factor, estimate * factor


@functools.lru_cache
def _further_names(names: tuple[object, ...]) -> tuple[Any, ...]:
    """The columns beyond the usual ones, once those are known to be enough."""
    lacking = [name for name in _NAMES if name not in names]
    lacking += [] if any(name in names for name in _FINDINGS) else ["estimate"]
    if lacking:
        raise AnswerError(
            f"returned no column {listing(map(repr, lacking))}. It has: {listing(names)}."
        )
    if ("ci_low" in names) != ("ci_high" in names):
        raise AnswerError("must give both ci_low and ci_high. For a one-sided interval, use inf.")
    return tuple(name for name in names if name not in _READ)


def _further(record: Mapping[str, Any]) -> dict[str, float]:
    return {
        _text(name): _number(record, name) if name == "truth" else float(record[name])
        for name in _further_names(tuple(record))
        if name == "truth" or isinstance(record[name], Real | np.bool_)
    }


def _row(record: Mapping[str, Any], stated_scale: str, critical: float) -> Row:
    """Every figure is kept as it was returned. Only an interval that has no columns is added."""
    further = _further(record)
    keys = [record[name] for name in KEY_COLUMNS if name in record]
    label = " ".join([_text(key) for key in keys if not _is_missing(key)])
    if not label or _is_missing(record["method"]):
        raise AnswerError("must name the estimand and the method in every row.")
    method, scale = _text(record["method"]), _scale(record, stated_scale)
    estimate, se, low, high, p = (_number(record, column) for column in _NUMBERS)
    if se < 0 or low > high or p < 0 or p > 1:
        raise AnswerError(
            f"gave {label} by {method} a negative se, a ci_low above ci_high, or a p_value "
            "outside 0 to 1."
        )
    is_ratio, status = SCALES[scale].logarithmic, record.get("status")
    if not (isinstance(status, str) or _is_missing(status)):
        raise AnswerError(f"must give status as 'ok' or a reason for failure, not {status!r}.")
    if "ci_low" not in record:
        low, high = _wald_limits(estimate, critical * se, is_ratio)
    if not isinstance(status, str) or status.lower() in (Status.OK.label, ""):
        is_usable = math.isfinite(estimate) or low <= high or p >= 0
        status = (Status.OK if is_usable else Status.NOT_FINITE).label
    tested = p if "p_value" in record else None
    return Row(label, method, estimate, se, low, high, _text(status), tested, scale, further)


@functools.cache
def _critical(level: float) -> float:
    return NormalDist().inv_cdf(0.5 + level / 2)


@functools.lru_cache
def _near_misses(names: tuple[object, ...]) -> Sequence[str]:
    """Words on the columns that were probably meant to decide the interval or the test."""
    messages = []
    for name in names:
        if "ci_low" not in names and _LIKE_A_LIMIT.fullmatch(str(name)):
            messages.append(
                f"The column {name!r} is not read for the interval, which is Wald's with the "
                "normal quantile. Return your own as ci_low and ci_high."
            )
        elif "p_value" not in names and _LIKE_A_P_VALUE.fullmatch(str(name)):
            messages.append(f"The column {name!r} is not read as a P value. Name it p_value.")
    return messages


def read_answer(answer: Any, level: float) -> list[Row]:
    records, stated = _records(answer)
    if not records:
        raise AnswerError("returned no rows.")
    if stated.get("level", level) != level:
        raise AnswerError(
            f"gives intervals at level={stated['level']}, but the study's level is {level}. "
            "Set both to the same."
        )
    for message in _near_misses(tuple(records[0])):
        warnings.warn(Diagnostic("unread_column", message).as_warning(), stacklevel=1)
    critical = _critical(level)
    rows = [_row(record, stated.get("scale", "difference"), critical) for record in records]
    if len(cells := {row[:2] for row in rows}) < len(rows):
        label, method = max(cells, key=[row[:2] for row in rows].count)
        raise AnswerError(
            f"returned {label} by {method} more than once. Tell its rows apart by method, or by "
            f"{listing(KEY_COLUMNS)}."
        )
    return rows
