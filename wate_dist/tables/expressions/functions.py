"""The functions that give one value for each row."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wate_dist.errors import listing, unknown
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.tables import dates
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import LONG_INTEGERS, Column, Dates, Factor, Numbers, sort_key, tidy
from wate_dist.tables.expressions import comparisons, vocabulary
from wate_dist.tables.expressions.parser import ExpressionError
from wate_dist.tables.expressions.values import Operand, Value, condition


def for_each_row(x: Operand) -> Column:
    """The operand as a column, even if it is a constant."""
    value, n = x.single, x.scope.n
    if isinstance(value, str):
        return Factor(np.zeros(n, np.int64), [tidy(value)], True)
    if isinstance(value, Factor) or not x.is_constant:
        return value
    if isinstance(value, Dates):
        return value.map(lambda day: np.full(n, day))
    return replace(value, values=np.full(n, value.values))


def _math(name: str) -> Callable[[Operand], Numbers]:
    return lambda x: Numbers(np.asarray(getattr(np, name)(x.numbers())))


def _log(x: Operand, base: Operand | None = None) -> Numbers:
    return Numbers(np.asarray(np.log(x.numbers()) / (np.log(base.numbers()) if base else 1)))


def _extreme(beats: np.ufunc) -> Callable[..., Column]:
    def function(x: Operand, y: Operand, *more: Operand, na_rm: Operand | None = None) -> Column:
        best, skips_gaps = x.measured(), bool(na_rm and na_rm.plain())
        for rival in (y, *more):
            other = rival.measured()
            # A gap gives way if gaps are skipped, and otherwise it wins.
            gap = other.missing if skips_gaps else best.missing
            if isinstance(best, Dates) and isinstance(other, Dates):
                best = dates.choose(beats(*dates.aligned(best, other)) | gap, best, other)
            elif isinstance(best, Dates) or isinstance(other, Dates):
                raise ExpressionError(f"only one of {x.text} and {rival.text} is a date")
            else:
                keep = beats(best.values, other.values) | gap
                best = Numbers(np.where(keep, best.values, other.values))
        return best

    return function


def _round(x: Operand, digits: Operand | None = None) -> Numbers:
    places = digits.plain() if digits else 0
    if not isinstance(places, int) or abs(places) > 300:
        raise ExpressionError("round takes a whole number of digits")
    return Numbers(np.asarray(np.round(x.numbers(), places)))


def _scale(
    x: Operand,
    center: Operand | None = None,
    scale: Operand | None = None,
    ddof: Operand | None = None,
) -> Numbers:
    """`center` and `scale` are each true, false, or the number to use."""
    values = np.broadcast_to(x.numbers(), x.scope.n)
    known = np.isfinite(values)

    def chosen(given: Operand | None, computed: float, neutral: float) -> float:
        if given is None or isinstance(given.plain(), bool):
            return computed if given is None or given.plain() else neutral
        return float(given.numbers())

    def summed(terms: Floats, power: int) -> tuple[float, int]:
        return across.total(lambda: ((terms**power).sum(), known.sum()), like=(x.text, power))

    centre = chosen(center, np.divide(*summed(values[known], 1)), 0)
    squares, count = summed(values[known] - centre, 2)
    spread = chosen(scale, np.sqrt(squares / (count - chosen(ddof, 1, 0))), 1)
    if x.scope.moments is not None:
        call = (x.text, *(each and each.text for each in (center, scale, ddof)))
        centre, spread = x.scope.moments.setdefault(call, (centre, spread))
    return Numbers((values - centre) / spread)


def _center(x: Operand) -> Numbers:
    return _scale(x, scale=replace(x, value=condition(np.array(False))))


def _choose_levels(chosen: Numbers, branches: list[Operand]) -> Factor:
    factors = [categories(for_each_row(branch)) for branch in branches]
    levels = sorted({level for factor in factors for level in factor.levels}, key=sort_key)
    position = {level: i for i, level in enumerate(levels)}
    yes, no = (f.by_row([position[level] for level in f.levels], -1) for f in factors)
    codes = np.where(chosen.missing, -1, np.where(chosen.values == 1, yes, no)).astype(np.int64)
    # Text that was read with its stray words may be numbers, now that they are gone.
    declared = all(factor.categorical for factor in factors)
    return Factor(codes, levels, declared)


def _ifelse(test: Operand, yes: Operand, no: Operand) -> Column:
    chosen = condition(test.truth())
    given = [each for each in (yes, no) if not (each.is_constant and each.missing)]
    dated = [each.value for each in given if isinstance(each.value, Dates)]
    if not dated and any(isinstance(each.single, str | Factor) for each in given):
        return _choose_levels(chosen, [yes, no])
    if dated and not all(isinstance(each.measured(), Dates) for each in given):
        raise ExpressionError(f"only one of {yes.text} and {no.text} is a date")
    first, second = yes.measured(as_quantity=False), no.measured(as_quantity=False)
    if dated:
        # NA takes the other branch's type.
        pair = [
            v if isinstance(v, Dates) else dated[0].blank(np.array(True)) for v in (first, second)
        ]
        return dates.choose(chosen.values == 1, *pair).blank(chosen.missing)
    values = np.where(
        chosen.missing, np.nan, np.where(chosen.values == 1, first.values, second.values)
    )
    columns = [e.value for e in given if isinstance(e.value, Numbers) and not e.is_constant]
    # Where only some values were replaced, the rest keep their labels.
    labels = columns[0].labels if len(columns) == 1 else {}
    return Numbers(values, labels, any(column.categorical for column in columns))


def _in_order(x: Operand, levels: Operand, labels: Operand | None) -> Factor:
    factor = categories(for_each_row(x))
    names = [tidy(item.plain()) for item in (labels or levels).items()]
    if len(names) != len(levels.items()):
        raise ExpressionError("levels and labels must be equally long")
    position = {name: i for i, name in enumerate(dict.fromkeys(names))}
    codes = np.full(x.scope.n, -1)
    for name, item in zip(names, levels.items(), strict=True):
        if isinstance(x.value, Factor) or isinstance(item.value, str):  # it need not occur
            rows = np.isin(factor.codes, factor.find(item.plain()))
        else:
            rows = comparisons.compare("==", x, item).values == 1
        codes[rows & (codes < 0)] = position[name]
    if across.some((codes < 0) & ~factor.missing):
        unlisted = factor[codes < 0].in_use().levels
        raise ExpressionError(
            f"{x.text} has values that levels does not list: {listing(map(repr, unlisted))}. "
            "List them, or leave their rows out with subset"
        )
    return Factor(codes, list(position), True)


def _categories(x: Operand, levels: Operand | None = None, labels: Operand | None = None) -> Column:
    if levels:
        return _in_order(x, levels, labels)
    if labels:
        raise ExpressionError("labels needs levels, to say which value each one names")
    column = for_each_row(x)
    if isinstance(column, Numbers) and column.has_long_integers:
        raise ExpressionError(f"{x.text} {LONG_INTEGERS}")
    return replace(categories(column) if isinstance(column, Dates) else column, categorical=True)


def _relevel(x: Operand, ref: Operand) -> Factor:
    factor = categories(for_each_row(x))
    if not (first := factor.find(ref.plain())):
        raise unknown("reference level", ref.plain(), factor.levels)
    order = dict.fromkeys([first[0], *range(len(factor.levels))])
    return replace(factor.with_levels(list(order)), categorical=True)


def _date(x: Operand) -> Dates:
    if not isinstance(found := x.measured(), Dates):
        raise ExpressionError(
            f"{x.text} is a number, and not a date. Give the spelling of its digits, as in "
            'as.Date(x, "%Y%m%d"), or add days to a date, as in "1960-01-01" + x'
        )
    return found


def _as_date(x: Operand, format: Operand | None = None) -> Dates:
    if format and not isinstance(x.value, Dates):
        pattern, texts = str(format.plain()), categories(for_each_row(x))
        if not (found := dates.from_factor(texts, pattern)):
            raise dates.refusal(texts.levels, repr(x.text), pattern)
        x.scope.diagnostics.extend(
            across.clues(x.scope.n, lambda: [dates.diagnostic(x.text, found)])
        )
        x.scope.diagnostics.extend(filter(None, [dates.about_century(x.text, found, pattern)]))
        x = replace(x, value=found)
    return Dates(np.asarray(np.floor(_date(x).clock)))


def _year(x: Operand) -> Numbers:
    years = dates.to_numpy(_date(x).clock).astype("M8[Y]")
    return Numbers(np.where(np.isnat(years), np.nan, years.astype(float) + 1970))


def _unchanged(x: Operand) -> Value:
    return x.single


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _math(name) for name in vocabulary.MATH},
    "log": _log,
    "minimum": _extreme(np.less),
    "maximum": _extreme(np.greater),
    "round": _round,
    "center": _center,
    "scale": _scale,
    "I": _unchanged,
    "C": _categories,
    "ifelse": _ifelse,
    "is.na": lambda x: condition(x.missing),
    "as.numeric": lambda x: Numbers(x.numbers()),
    "as.integer": lambda x: Numbers(np.asarray(np.trunc(x.numbers()))),
    "relevel": _relevel,
    "as.Date": _as_date,
    "year": _year,
}
