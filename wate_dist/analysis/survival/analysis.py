"""The measures of a time to event, in one weighted table."""

from dataclasses import replace

import numpy as np

from wate_dist.analysis.figures import estimate_all
from wate_dist.analysis.piece import Followed, Measure, Piece
from wate_dist.analysis.prepare import Layout
from wate_dist.analysis.survival import cautions, curves
from wate_dist.analysis.weighed import design_piece
from wate_dist.reporting.parts import TimeAxis
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.follow_up import CAUSE, FollowUp, known_until
from wate_dist.stats.effects.hazards import Hazards
from wate_dist.stats.effects.survival import Incidence
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.inference import Mapper
from wate_dist.stats.sensitivity import RARE
from wate_dist.stats.status import Status


def _measures(layout: Layout, follow_up: FollowUp) -> dict[Measure, Incidence | Hazards]:
    survival = layout.options.survival
    assert survival
    ratios, found = layout.options.procedure.scale == "ratio", dict[Measure, Incidence | Hazards]()
    for name in survival.measures:
        if name == "hazard_ratio":
            common = bool(
                np.average(follow_up.kind == CAUSE, weights=layout.sample.weights) >= RARE
            )
            measure = Measure(True, None, name, common_hazard=common)
            found[measure] = Hazards(follow_up, survival.ties == "efron", logarithm=not ratios)
            continue
        for time in survival.horizons:
            measure = Measure(ratios, (0, 1 if name == "risk" else time), name, time)
            found[measure] = Incidence(follow_up, np.array([time]), name == "rmst")
    return found


def _missing(layout: Layout, measure: Measure, estimate: Incidence | Hazards) -> list[Status]:
    """For each arm, why its contrasts cannot be had."""
    follow_up, reasons = estimate.follow_up, []
    for arm, rows in enumerate(layout.sample.arms):
        events = follow_up.time[rows][follow_up.kind[rows] == CAUSE]
        if isinstance(estimate, Hazards):
            apart = Status.SEPARATED if len(events) else Status.NO_EVENTS
            reasons.append(Status.OK if arm in estimate.comparable else apart)
        elif known_until(follow_up.time[rows], follow_up.kind[rows]) < measure.time:
            reasons.append(Status.NO_FOLLOW_UP)
        else:
            zero = (
                measure.logarithmic and measure.name == "risk" and not any(events <= measure.time)
            )
            reasons.append(Status.NO_EVENTS if zero else Status.OK)
    return reasons


def _curves(
    follow_up: FollowUp, grid: Floats, method: str, until: float, horizon: float
) -> curves.Curves:
    times = np.union1d(grid, curves.event_times(follow_up, until))
    return curves.compute_curves(follow_up, times, method, horizon)


def survival_piece(
    layout: Layout, weighting: Weighting, axis: TimeAxis, mapper: Mapper, notes: list[str]
) -> Piece:
    options, follow_up = layout.options, FollowUp(weighting, layout.censoring_columns)
    survival = options.survival
    assert survival
    with np.errstate(all="ignore"):
        estimates = _measures(layout, follow_up)
        missing = np.array([_missing(layout, *each) for each in estimates.items()])
        estimated = estimate_all(layout, estimates, mapper, missing)
        notes += cautions.about_horizons(layout, follow_up, survival.horizons)
        notes += cautions.about_censoring(layout, follow_up, max(survival.horizons, default=0))
        for estimate in estimates.values():
            notes += (
                cautions.about_hazards(layout, estimate) if isinstance(estimate, Hazards) else ()
            )
    grid = np.union1d(axis.grid, survival.horizons)
    method = "jack" if "jack_skew" in estimated.methods else "sand"
    # Imputed tables must share their times, and their curves are always computed.
    until = -np.inf if layout.table.is_imputed else survival.curves_end
    later = Later(_curves, follow_up, grid, method, until, max(survival.horizons, default=0))
    followed = Followed(curves.follow_up_table(follow_up, layout.arms), axis, later)
    return replace(design_piece(layout, weighting, notes), estimated=estimated, followed=followed)
