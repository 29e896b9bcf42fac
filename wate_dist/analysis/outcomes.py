"""The arms' means of an outcome, in one weighted table."""

from dataclasses import replace

import numpy as np

from wate_dist.analysis.figures import estimate_all
from wate_dist.analysis.piece import Measure, Piece
from wate_dist.analysis.prepare import Layout
from wate_dist.analysis.weighed import design_piece
from wate_dist.errors import InputError, listing
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.cross_fitted import CrossFitted
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.inference import Mapper
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.scales import SCALES


def _check_defined(layout: Layout, means: ArmMeans | CrossFitted) -> None:
    options = layout.options
    contrasts = Contrasts(layout.arms.pairs(options.contrasts), SCALES[options.procedure.scale])
    weighted = (means.weighting.arm_totals > 0).all(axis=0)
    with np.errstate(all="ignore"):
        defined = np.isfinite(contrasts.of(means.values)).all(axis=0) & weighted
    if defined.all():
        return
    undefined = listing(means.weighting.tilts[t].name for t in np.flatnonzero(~defined))
    if weighted.all():
        raise InputError(
            f"{undefined} is undefined with scale={options.procedure.scale!r}: an arm's estimated "
            f"mean of {options.outcome!r} is not positive (or, for odds, not below 1). "
            "Use 'difference'."
        )
    raise InputError(
        f"{undefined} gives no weight to one of the arms. Choose an estimand whose tilting "
        "function is positive at these scores."
    )


def _measure(layout: Layout) -> Measure:
    y, w = layout.sample.outcomes[0], layout.sample.weights / layout.sample.n
    bounds, sd = FAMILIES[layout.options.family].bounds, None
    if bounds[0] < 0 and ((y != 0) & (y != 1)).any():
        size = np.abs(y).max()  # so that tiny values do not underflow when squared
        sd = size * float(np.sqrt(w @ ((y - w @ y) / size) ** 2 / (1 - w @ w)))
    return Measure(SCALES[layout.options.procedure.scale].logarithmic, bounds, sd=sd)


def outcome_piece(
    layout: Layout, means: ArmMeans | CrossFitted, mapper: Mapper, notes: list[str]
) -> Piece:
    _check_defined(layout, means)
    estimated = estimate_all(layout, {_measure(layout): means}, mapper)
    models = means.models if isinstance(means, ArmMeans) else ()
    return replace(design_piece(layout, means.weighting, notes, models), estimated=estimated)
