"""The functions of a formula that give several columns: polynomials and splines."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic import transforms

from wate_dist.stats import across, quantiles
from wate_dist.stats.arrays import Floats
from wate_dist.tables.expressions.parser import MAX_TERMS, ExpressionError
from wate_dist.tables.expressions.values import Operand

_HIGHEST_SPLINE_DEGREE = 50  # the work grows with its square


@dataclass(frozen=True)
class Basis:
    columns: dict[int, Floats]
    spans_intercept: bool = False  # so the first column is left out beside one
    sums_to_one: bool = False  # so the last column is held for balance, and left out of the model


def _settings(**given: Operand | None) -> dict[str, Any]:
    settings: dict[str, Any] = {key: value.plain() for key, value in given.items() if value}
    if "knots" in settings:
        settings["knots"] = np.ravel(np.array(settings["knots"], float)).tolist()
    if bounds := settings.pop("boundary_knots", None):
        settings["lower_bound"], settings["upper_bound"] = bounds
    for size in (settings.get("df", 1), settings.get("degree", 1), len(settings.get("knots", ()))):
        if not isinstance(size, int) or not 0 <= size <= MAX_TERMS:
            raise ExpressionError(
                f"df, degree and the number of knots must be whole numbers, and the limit is "
                f"{MAX_TERMS:,}. A few are usually enough"
            )
    return settings


def _rows(x: Operand) -> Floats:
    return np.broadcast_to(x.numbers(), x.scope.n)


def _columns(
    transform: Callable[..., Any], values: Floats, settings: dict[str, Any]
) -> dict[int, Floats]:
    """A part of a table may have no rows, which formulaic does not expect."""
    if len(values):
        return dict(transform(values, **settings))
    some = transform(np.array([settings["lower_bound"], settings["upper_bound"]]), **settings)
    return dict.fromkeys(some, values)


def _bounds(values: Floats, settings: dict[str, Any]) -> tuple[float, float]:
    low, high = across.limits(values)
    return settings.setdefault("lower_bound", low), settings.setdefault("upper_bound", high)


def _inner_knots(values: Floats, count: int, low: float, high: float) -> list[float]:
    shares = np.linspace(0, 1, count + 2)[1:-1]
    return quantiles.exact(values[(low <= values) & (values <= high)], shares).tolist()


def _orthonormal(x: Floats, degree: int) -> Iterator[Floats]:
    """Polynomials over all parts of a table, by their three-term recurrence."""
    before, last, earlier_norm = np.zeros(len(x)), np.ones(len(x)), 1.0
    for power in range(degree + 1):
        norm, moment = across.total((last @ last, (x * last) @ last))
        if power:
            yield last / np.sqrt(norm)
        before, last = last, (x - moment / norm) * last - norm / earlier_norm * before
        earlier_norm = norm


def _poly(x: Operand, degree: Operand | None = None, raw: Operand | None = None) -> Basis:
    settings = _settings(degree=degree, raw=raw)
    if across.in_parts() and not settings.get("raw"):
        return Basis(dict(enumerate(_orthonormal(_rows(x), settings.get("degree", 1)), 1)))
    matrix = np.asarray(transforms.poly(_rows(x), **settings))
    return Basis(dict(enumerate(matrix.T, 0 if settings.get("raw") else 1)))


def _bs(
    x: Operand,
    df: Operand | None = None,
    knots: Operand | None = None,
    degree: Operand | None = None,
    include_intercept: Operand | None = None,
    lower_bound: Operand | None = None,
    upper_bound: Operand | None = None,
    extrapolation: Operand | None = None,
    boundary_knots: Operand | None = None,
) -> Basis:
    settings = _settings(**{key: value for key, value in locals().items() if key != "x"})
    if settings.get("degree", 3) > _HIGHEST_SPLINE_DEGREE:
        raise ExpressionError(f"a spline's degree is at most {_HIGHEST_SPLINE_DEGREE}. Use 3")
    if boundary_knots:
        settings.setdefault("extrapolation", "extend")  # as in R, whose argument this is
    if across.in_parts() or x.scope.knots_from:  # formulaic would take the knots from its own rows
        bounds = _bounds(own := _rows(x)[: x.scope.knots_from], settings)
        count = (
            settings.get("df", 0) - settings.get("degree", 3) - settings.get("include_intercept", 0)
        )
        if "df" in settings and "knots" not in settings and count >= 0:
            del settings["df"]
            settings["knots"] = _inner_knots(own, count, *bounds)
    columns = _columns(transforms.basis_spline, _rows(x), settings)
    return Basis(columns, spans_intercept=bool(settings.get("include_intercept")))


def _cr(
    x: Operand,
    df: Operand | None = None,
    knots: Operand | None = None,
    lower_bound: Operand | None = None,
    upper_bound: Operand | None = None,
    constraints: Operand | None = None,
    cyclic: Operand | None = None,
    extrapolation: Operand | None = None,
) -> Basis:
    settings = _settings(**{key: value for key, value in locals().items() if key != "x"})
    if settings.get("df", 3) + ("constraints" in settings) < 3:
        raise ExpressionError("cr needs a df of at least 3. For a straight line, name the column")
    if across.in_parts():
        raise ExpressionError(
            "cr cannot be used on a table in parts. Use ns, which is such a spline"
        )
    columns = dict(transforms.natural_cubic_spline(_rows(x), **settings))
    return Basis(columns, sums_to_one=np.allclose(sum(columns.values()), 1))


def _ns(
    x: Operand,
    df: Operand | None = None,
    knots: Operand | None = None,
    boundary_knots: Operand | None = None,
) -> Basis:
    """R's natural spline: the same knots and the same model, in another basis."""
    settings, values = _settings(df=df, knots=knots, boundary_knots=boundary_knots), _rows(x)
    own = values[: x.scope.knots_from]
    (low, high), count = _bounds(own, settings), settings.pop("df", 1) - 1
    if "knots" not in settings:
        settings["knots"] = _inner_knots(own, count, low, high)
    if not settings["knots"]:
        return Basis({1: values - low})
    if len({low, *settings["knots"], high}) < len(settings["knots"]) + 2:
        raise ExpressionError(
            f"{x.text} has so many ties that knots coincide. Lower df, or give knots"
        )
    _, *columns = _columns(transforms.natural_cubic_spline, values, settings).values()
    return Basis(dict(enumerate(columns, 1)))


BASES: dict[str, Callable[..., Basis]] = {"poly": _poly, "bs": _bs, "cr": _cr, "ns": _ns}
