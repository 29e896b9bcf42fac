"""Runs every method on a table's estimates, and keeps what the result's tables need."""

from dataclasses import replace
from functools import partial

import numpy as np

from wate_dist.analysis.data import large
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.record import Estimated
from wate_dist.backends.mapping import map_in_order
from wate_dist.results.description import Measure
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.inference import CLOSED_FORMS, infer, map_here
from wate_dist.stats.scales import SCALES
from wate_dist.stats.sensitivity import PER_SD
from wate_dist.stats.status import Status
from wate_dist.stats.streams import Streams
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.joint import Joint
from wate_dist.stats.variance.spread import centre, covariance, spread


def _blank(*shape: int) -> Floats:
    """The four fields of an Interval."""
    return np.multiply.outer([np.nan, np.nan, 0, np.inf], np.ones(shape))


def _methods(asked: tuple[str, ...]) -> tuple[str, ...]:
    """Means and tests need a closed form. jack_skew is free with jack, and checks it."""
    closed = () if CLOSED_FORMS.keys() & set(asked) else ("sand",)
    skew = ("jack_skew",) if "jack" in asked else ()
    return tuple(dict.fromkeys([*asked, *closed, *skew]))


class _Collector:
    """Is shown each closed form's influences, which are too large to keep."""

    def __init__(self, layout: Layout, wanted: Effects) -> None:
        spec, arms, estimates = layout.spec, len(layout.arms.labels), wanted.estimates
        self._tested = layout.arms.pairs("reference")[: wanted.free_contrasts]
        self._layout, self._measures, self._estimates = layout, [*estimates], [*estimates.values()]
        self.methods = _methods(spec.procedure.methods)
        self.contrasts = Contrasts(layout.arms.pairs(spec.contrasts), SCALES[spec.procedure.scale])
        cells = len(estimates), len(spec.procedure.estimands)
        self.means = _blank(cells[0], arms, cells[1], len(self.methods))
        self.ratios = _blank(cells[0], len(self.contrasts.pairs), cells[1], len(self.methods))
        self.differences = self.ratios.copy()
        shared, size = layout.shared_units, len(self._tested)
        self.joint = Joint(
            np.empty((*cells, size)),
            np.empty((*cells, size, size)),
            None if shared is None else np.zeros((*cells, size, shared.total)),
            np.full(cells, layout.sample.sampling.df, float),
        )

    def own_risk_scale(self, measure: Measure) -> Contrasts | None:
        """The contrasts from which its E-values come, unless the effects are those."""
        scale = SCALES["difference" if measure.sd else "ratio"]
        same = measure.bounds is None or scale is self.contrasts.scale
        return None if same else replace(self.contrasts, scale=scale)

    def _fill(self, out: Floats, methods: list[str], values: Floats, influence: Floats) -> None:
        """`out` is (4, E, J)."""
        places = [self.methods.index(method) for method in methods]
        is_skewed = "jack_skew" in methods and "jack_skew" in self._layout.spec.procedure.methods
        own = spread(influence, CLOSED_FORMS[methods[0]].centred, is_skewed)
        out[0], out[1, :, places] = values[:, None], own.se
        if is_skewed:
            out[2:, :, self.methods.index("jack_skew")] = own.shape

    def _fill_joint(
        self, cells: tuple[int, slice], centred: bool, values: Floats, influence: Floats
    ) -> None:
        against = replace(self.contrasts, pairs=self._tested)
        own = np.stack([*against.influences(values, influence)], axis=1)  # (estimands, K, units)
        self.joint.effects[cells] = against.of(values).T
        self.joint.covariance[cells] = covariance(own, centred)
        if self.joint.by_cluster is not None and (shared := self._layout.shared_units):
            places = shared.places[self._layout.sample.first_counted :]
            self.joint.by_cluster[cells][..., places] = centre(own, centred)[..., : len(places)]

    def visit(
        self, methods: list[str], estimate: Estimate, influence: Floats, chosen: slice
    ) -> None:
        m, values = self._estimates.index(estimate), estimate.values[:, chosen]
        form, pairs = CLOSED_FORMS[methods[0]], range(len(self.contrasts.pairs))

        def of_arm(arm: int) -> None:
            self._fill(self.means[:, m, arm, chosen], methods, values[arm], influence[arm])

        def on_scale(out: Floats, contrasts: Contrasts, c: int) -> None:
            own = contrasts.influence(c, values, influence)
            self._fill(out[:, m, c, chosen], methods, contrasts.of(values)[c], own)

        steps = [partial(of_arm, arm) for arm in range(len(influence))]
        if risk := self.own_risk_scale(self._measures[m]):
            steps += [partial(on_scale, self.ratios, risk, c) for c in pairs]
        if self._measures[m].bounds and self.contrasts.scale.logarithmic:
            plain = replace(self.contrasts, scale=SCALES["difference"])
            steps += [partial(on_scale, self.differences, plain, c) for c in pairs]
        if form is CLOSED_FORMS[self._layout.spec.procedure.closed_form]:  # by which the tests go
            steps.append(partial(self._fill_joint, (m, chosen), form.centred, values, influence))
        across.together(*steps)

    def log_risk_ratios(self, effects: Floats) -> Floats:
        closed = next(j for j, method in enumerate(self.methods) if method in CLOSED_FORMS)
        drawn = [j for j, method in enumerate(self.methods) if method not in CLOSED_FORMS]
        for m, measure in enumerate(self._measures):
            own, se = self.ratios[:, m], effects[1, m]
            if self.own_risk_scale(measure) is None:
                own[:] = effects[:, m]
            else:  # a bootstrap ran on the other scale, and widens this one as much
                own[1][..., drawn] = se[..., drawn] * (own[1] / se)[..., [closed]]
            own[:2] *= PER_SD / measure.sd if measure.sd else 1
        return self.ratios


def estimate_all(layout: Layout, wanted: Effects) -> Estimated:
    large.announce(layout.sample.n, "Finding the standard errors")
    mapper = map_here if across.in_parts() else partial(map_in_order, layout.backend)
    estimates, missing = wanted.estimates, wanted.missing
    found, spec = _Collector(layout, wanted), layout.spec
    procedure, streams = replace(spec.procedure, methods=found.methods), Streams(spec.seed)
    inference = infer(
        [*estimates.values()], found.contrasts, procedure, streams, mapper, found.visit
    )
    effects, counts = _blank(*found.ratios.shape[1:]), np.zeros((3, *found.ratios.shape[1:]), int)
    for j, (method, errors) in enumerate(inference.errors.items()):
        effects[:2, ..., j] = inference.effect, errors.se
        counts[..., j] = errors.status, errors.failed_resamples, errors.irregular_resamples
        if method == "jack_skew":
            effects[2:, ..., j] = errors.skewness, errors.df
    with np.errstate(all="ignore"):
        ratios = found.log_risk_ratios(effects)
    if missing is not None:
        reasons = missing[:, found.contrasts.pairs]  # (M, C, 2)
        eventless = (reasons == Status.NO_EVENTS).any(axis=-1)
        reasons = np.where(eventless, Status.NO_EVENTS, reasons.max(axis=-1))
        lost = reasons != Status.OK
        effects[:2, lost] = ratios[:2, lost] = np.nan
        found.differences[:2, lost & (reasons != Status.NO_EVENTS)] = np.nan
        counts[0, lost], counts[1:, lost] = reasons[lost, None, None], 0
        found.means[:2, missing == Status.NO_FOLLOW_UP] = np.nan
        found.joint.effects[missing.any(axis=1)] = np.nan
    effects[0, ~np.isfinite(effects[0])] = np.nan
    for intervals in (effects, ratios, found.differences, found.means):
        np.minimum(intervals[3], layout.sample.sampling.df, out=intervals[3])
    status, failed, irregular = counts
    return Estimated(
        tuple(estimates),
        found.methods,
        Interval(*effects),
        status,
        failed,
        irregular,
        Interval(*ratios),
        Interval(*found.differences),
        Interval(*found.means),
        found.joint,
        wanted.description,
        wanted.events,
        wanted.advice_on_zero_error,
    )
