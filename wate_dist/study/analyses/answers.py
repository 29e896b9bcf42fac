"""What an analysis returns, as rows of a study. This runs for every replicate, so it is lean."""

import functools
import math
import re
import warnings
from collections.abc import Mapping
from numbers import Real
from statistics import NormalDist
from typing import Any, NamedTuple

import pandas as pd

from wate_dist.errors import Diagnostic, listing
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import Status

KEY_COLUMNS = ("estimand", "subgroup", "arm", "versus", "measure", "time")
_NEEDED = ("estimand", "method", "estimate", "se")
_NUMBERS = ("estimate", "se", "ci_low", "ci_high", "p_value")
_NEAR_MISS = re.compile(
    r"(?i)((ci|conf)[\W_]?(lo|low|lower|hi|high|up|upper)|lower|upper|[lu]c[il]|p([\W_]?val(ue)?)?)"
)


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
    p_value: float = math.nan
    scale: str = "difference"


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
        if isinstance(answer.get("estimate"), Real | None):
            return [answer], {}
        try:
            return _records(pd.DataFrame(answer))
        except ValueError as error:
            raise AnswerError(f"returned columns that make no table: {error}.") from error
    if isinstance(answer, list | tuple) and all(isinstance(row, Mapping) for row in answer):
        return list(answer), {}
    raise AnswerError(
        f"must return a result of estimate, or a table with {listing(_NEEDED)}; "
        f"not a {type(answer).__name__}."
    )


def _scale(record: Mapping[str, Any], stated: str) -> str:
    if record.get("measure") == "hazard_ratio":
        return "ratio"
    scale = stated if _is_missing(record.get("scale")) else record["scale"]
    if scale not in SCALES:
        raise AnswerError(f"gave the scale {scale!r}. Choose from: {listing(SCALES)}.")
    return str(scale)


def _row(record: Mapping[str, Any], stated_scale: str, critical: float) -> Row:
    if lacking := [name for name in _NEEDED if name not in record]:
        raise AnswerError(
            f"returned no column {listing(map(repr, lacking))}. It has: {listing(record)}."
        )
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
    if ("ci_low" in record) != ("ci_high" in record):
        raise AnswerError("must give both ci_low and ci_high. For a one-sided interval, use inf.")
    ratio, status = SCALES[scale].logarithmic, record.get("status")
    if not (isinstance(status, str) or _is_missing(status)):
        raise AnswerError(f"must give status as 'ok' or a reason for failure, not {status!r}.")
    if math.isnan(low) and math.isnan(high) and 0 < se < math.inf:
        factor = math.exp(min(critical * se, 700))
        margins = (estimate - critical * se, estimate + critical * se)
        low, high = (estimate / factor, estimate * factor) if ratio else margins
    if not isinstance(status, str) or status.lower() in (Status.OK.label, ""):
        usable = (0 if ratio else -math.inf) < estimate < math.inf and low <= high
        failure = Status.ZERO_SE if se == 0 else Status.NOT_FINITE
        status = (Status.OK if usable else failure).label
    if status != Status.OK.label:
        return Row(label, method, estimate, status=_text(status), scale=scale)
    return Row(label, method, estimate, se, low, high, status, p, scale)


@functools.cache
def _critical(level: float) -> float:
    return NormalDist().inv_cdf(0.5 + level / 2)


@functools.lru_cache
def _near_misses(names: tuple[object, ...]) -> list[object]:
    return [name for name in names if name not in _NUMBERS and _NEAR_MISS.fullmatch(str(name))]


def read_answer(answer: Any, level: float) -> list[Row]:
    records, stated = _records(answer)
    if not records:
        raise AnswerError("returned no rows.")
    if stated.get("level", level) != level:
        raise AnswerError(
            f"gives intervals at level={stated['level']}, but the study's level is {level}. "
            "Set both to the same."
        )
    for name in _near_misses(tuple(records[0])):
        message = f"The column {name!r} is not read. Did you mean ci_low, ci_high or p_value?"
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
