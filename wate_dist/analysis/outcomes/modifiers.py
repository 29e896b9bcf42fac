"""`modifiers`: the effect as a function of some covariates, with its joint test and its curves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from wate_dist.analysis.data.layout import Layout, independent
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.pooling import stacked
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.backends.mapping import map_in_order
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.results.description import Sentence
from wate_dist.results.records import Modification
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.cross_fitted import CrossFitted
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.effects.modification import ModifiedCrossFitted, ModifiedMeans
from wate_dist.stats.inference import CLOSED_FORMS, infer
from wate_dist.stats.methods import WILD
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import STATUS_LABELS
from wate_dist.stats.streams import Streams
from wate_dist.stats.variance import pooling
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.joint import Joint
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Dates, as_numbers, is_categorical, usable
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.matrices import at_further_rows, columns_of

_POINTS, _ENDS, _FEW_VALUES = 41, (0.025, 0.975), 10
_FEW_UNITS = 10  # in an arm, on which a coefficient rests


def _nearest(values: Floats, wanted: Floats) -> Ints:
    """A row with the nearest value, for each that is wanted."""
    distinct, rows = np.unique(values, return_index=True)
    return rows[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, wanted)]


def _points_of(column: Column, known: Column) -> tuple[Ints, int, list[Any]]:
    """Rows that have the values to draw, a row with the typical value, and those values.

    They are chosen from the `known` values, which all imputed data sets share.
    """
    if is_categorical(known):
        own, every = categories(column), categories(known)
        levels = [every.levels[i] for i in every.shown if own.find(every.levels[i])]
        commonest = max(levels, key=lambda level: every.counts[every.levels.index(level)])
        rows = np.array([np.argmax(own.codes == own.find(level)[0]) for level in levels])
        return rows, rows[levels.index(commonest)], levels
    values = as_numbers(known)[usable(known)]
    if len(wanted := np.unique(values)) > _FEW_VALUES:
        low, high = np.quantile(values, _ENDS)
        even = np.linspace(low, high, _POINTS)
        wanted = np.unique(values[_nearest(values, even)])
    rows = _nearest(as_numbers(column), np.append(wanted, np.quantile(values, 0.5, method="lower")))
    shown = pd.to_datetime(wanted, unit="D") if isinstance(known, Dates) else wanted
    return rows[:-1], rows[-1], list(shown)


def _points(layout: Layout, formula: Formula, reference: Table) -> tuple[pd.DataFrame, Floats]:
    """Each modifier's values in turn, with the others typical; and the formula's columns there."""
    scope, names = layout.scope(), list(dict.fromkeys(formula.source.names))
    known = reference.columns if layout.table.is_imputed else scope.columns
    own = {name: _points_of(scope.columns[name], known[name]) for name in names}
    keys = [(name, value) for name, (*_, values) in own.items() for value in values]
    extended = {}
    for name, (_, typical, _) in own.items():
        rows = (
            each if key == name else np.full(len(each), typical) for key, (each, *_) in own.items()
        )
        extended[name] = scope.columns[name][np.concatenate([np.arange(scope.n), *rows])]
    if (found := at_further_rows(formula, scope, columns_of(formula, scope), extended)) is None:
        keys, found = [], np.empty((len(layout.models["modifiers"]), 0))
    return pd.DataFrame(keys, columns=["modifier", "value"]), found.T


def _table(keys: dict[str, Any], interval: Interval, level: float) -> pd.DataFrame:
    """The keys give the axes of the interval. Each is a list, or a table of several columns."""
    axes = [
        own if isinstance(own, pd.DataFrame) else pd.DataFrame({k: own}) for k, own in keys.items()
    ]
    places = np.indices(interval.se.shape).reshape(len(axes), -1)
    columns = [
        axis.iloc[rows].reset_index(drop=True) for axis, rows in zip(axes, places, strict=True)
    ]
    low, high = interval.limits(level)
    figures = {"estimate": interval.estimate, "se": interval.se, "ci_low": low, "ci_high": high}
    figures["p_value"] = interval.p_value()
    return pd.concat(columns, axis=1).assign(**{k: own.ravel() for k, own in figures.items()})


@dataclass(frozen=True)
class ModificationEvidence(Evidence):
    names: list[str]  # of the K coefficients
    methods: tuple[str, ...]
    coefficients: Interval  # (E, C, K, methods)
    status: Ints
    slopes: Joint  # (E,): of each arm against the reference
    points: pd.DataFrame
    curves: Interval  # (E, C, points)
    found: tuple[Diagnostic, ...]

    def _joined(self, parts: Sequence[Self], join: Callable[[Interval], Interval]) -> Self:
        if any(own.names != self.names or not own.points.equals(self.points) for own in parts):
            raise InputError(
                "The modifiers have other levels in some imputed data sets. Merge rare levels."
            )
        return replace(
            self,
            coefficients=join(stacked([own.coefficients for own in parts])),
            curves=join(stacked([own.curves for own in parts])),
            status=np.max([own.status for own in parts], axis=0),
        )

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        slopes = pooling.rubin_jointly([own.slopes for own in parts], units)
        return replace(self._joined(parts, lambda own: pooling.rubin(own, units)), slopes=slopes)

    def over_splits(self, parts: Sequence[Self]) -> Self:
        slopes = pooling.median_of_several([own.slopes for own in parts])
        return replace(self._joined(parts, pooling.median_of_splits), slopes=slopes)

    def tests(self) -> dict[str, list[Joint]]:
        own = zip(self.slopes.effects, self.slopes.covariance, self.slopes.df, strict=True)
        return {"modifiers": [Joint(effects, matrix, None, df) for effects, matrix, df in own]}

    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return self.found

    def record(self, analysis: Analysis) -> Modification:
        spec, arms = analysis.spec, analysis.arms
        pairs = [[arms.labels[arm] for arm in pair] for pair in arms.pairs(spec.contrasts)]
        contrasts = pd.DataFrame(pairs, columns=["arm", "versus"]).iloc[:, : 2 * arms.by_label]
        keys = {"estimand": spec.estimands, "contrast": contrasts}
        by_term = keys | {"term": self.names, "method": self.methods}
        table = _table(by_term, self.coefficients, spec.level)
        table["status"] = np.array(STATUS_LABELS)[self.status].ravel()
        curves = _table(keys | {"point": self.points}, self.curves, spec.level)
        return Modification(table, curves.drop(columns="p_value"))


def _basis(layout: Layout) -> tuple[int, ...]:
    """Without the columns that do not vary, as within a subgroup."""
    asked, sample = layout.models["modifiers"], layout.sample
    columns = independent(sample, (0,), asked[1:], sample.everyone)
    if len(columns) == 1:
        raise InputError("The modifiers do not vary among the analysed rows. Name others.")
    for name, rows in zip(layout.arms.names, sample.arms, strict=True):
        if lost := set(columns) - set(independent(sample, (0,), columns[1:], rows)):
            raise InputError(
                f"In the {name} arm, {listing(repr(layout.column_names[j]) for j in sorted(lost))} "
                "of modifiers does not vary, so the effect there is unknown. Merge rare levels, or "
                "use fewer terms."
            )
    return columns


def _about_rare(layout: Layout, columns: tuple[int, ...]) -> Iterator[Diagnostic]:
    sample, rare = layout.sample, []
    units = np.arange(sample.n) if sample.clusters is None else sample.clusters
    for term in layout.terms_of(columns):
        own = sample.columns[[j for j in columns if layout.terms[j] == term]]
        is_high = own == own.max(axis=1, keepdims=True)
        if (is_high | (own == own.min(axis=1, keepdims=True))).all():
            levels = *is_high, ~is_high.any(axis=0)  # the last is the reference
            members = (units[rows][level[rows]] for rows in sample.arms for level in levels)
            rare += [repr(term)] if min(len(pd.unique(u)) for u in members) < _FEW_UNITS else []
    if rare:
        yield Diagnostic(
            "rare_modifier",
            f"A level of the modifier {listing(rare)} has under {_FEW_UNITS} "
            f"{'rows' if sample.clusters is None else 'clusters'} in some arm, so its intervals "
            "can be far too narrow, and the joint test cannot be trusted. Merge rare levels.",
        )


def modification(
    layout: Layout, means: ArmMeans | CrossFitted, formula: Formula, reference: Table
) -> ModificationEvidence:
    spec, columns, count = layout.spec, _basis(layout), len(layout.spec.estimands)
    estimate: Estimate = (
        ModifiedMeans(means, columns)
        if isinstance(means, ArmMeans)
        else ModifiedCrossFitted(means, columns)
    )
    closed = spec.procedure.closed_form
    asked = tuple(method for method in spec.procedure.methods if method not in WILD) or (closed,)
    procedure = replace(spec.procedure, methods=tuple(dict.fromkeys([*asked, closed])))
    contrasts = Contrasts(layout.arms.pairs(spec.contrasts), SCALES["difference"])
    covariances = []

    def by_estimand(values: Any) -> Any:
        """(C, K E, ...) to (E, C, K, ...)."""
        return np.moveaxis(values.reshape(len(values), -1, count, *values.shape[2:]), 2, 0)

    def visit(methods: list[str], _: Estimate, influence: Floats, __: slice) -> None:
        if CLOSED_FORMS[methods[0]] is CLOSED_FORMS[closed]:
            own = by_estimand(np.array([*contrasts.influences(estimate.values, influence)]))
            slopes = own[:, : len(layout.arms.labels) - 1, 1:].reshape(count, -1, own.shape[-1])
            covariances.extend([own @ own.mT, slopes @ slopes.mT])

    mapper = partial(map_in_order, layout.backend)
    inference = infer([estimate], contrasts, procedure, Streams(spec.seed), mapper, visit).of(0)
    effects, df = by_estimand(inference.effect), layout.sample.sampling.df

    def by_method(read: Callable[[str], Any]) -> Any:
        shape = inference.effect.shape
        return by_estimand(np.stack([np.broadcast_to(read(own), shape) for own in asked], axis=-1))

    points, at = _points(layout, formula, reference)
    at = at[:, np.isin(layout.models["modifiers"], columns)]
    se = np.sqrt(np.vecdot(at @ covariances[0], at))
    slopes = effects[:, : len(layout.arms.labels) - 1, 1:].reshape(count, -1)
    return ModificationEvidence(
        names=[layout.column_names[j] for j in columns],
        methods=asked,
        coefficients=Interval(
            by_method(lambda _: inference.effect),
            by_method(lambda own: inference.errors[own].se),
            by_method(lambda own: inference.interval(own).skewness),
            by_method(lambda own: np.minimum(inference.interval(own).df, df)),
        ),
        status=by_method(lambda own: inference.errors[own].status),
        slopes=Joint(slopes, covariances[1], None, np.full(count, df, float)),
        points=points,
        curves=Interval(effects @ at.T, se, np.zeros(se.shape), np.full(se.shape, df, float)),
        found=tuple(_about_rare(layout, columns)),
    )


def sentence(layout: Layout) -> Sentence:
    on = terms.on(layout, layout.terms_of(layout.models["modifiers"]))
    return Sentence(
        "To see how the effect varied, we replaced each weighted average in the estimator by a "
        f"weighted linear regression {on}. Those terms entered the other models too, and a Wald "
        "test compared all their slopes with 0."
    )
