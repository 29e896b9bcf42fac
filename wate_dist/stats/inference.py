"""Estimates and standard errors for every pairing of models: the one path that all users take."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from wate_dist.stats import jackknife, sandwich, spread
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.bootstrap import Bootstrap, Draws, join
from wate_dist.stats.estimator import Estimate, Weighting, weigh
from wate_dist.stats.fits import Fitted, separates_completely
from wate_dist.stats.methods import METHODS, spread_of
from wate_dist.stats.procedure import Procedure
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import Status
from wate_dist.stats.streams import Streams, block_sizes
from wate_dist.stats.wild import WildBootstrap

CLOSED_FORMS = {"sand": sandwich.standard_error, "jack": jackknife.standard_error}
_SMALLEST_SE = 1e-150

# Applies function(shared, item) to each item, wherever it likes, and keeps the order.
Mapper = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], Iterable[Any]]


class Resampler(Protocol):
    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]: ...


@dataclass(frozen=True)
class Inference:
    """Results on the scale of inference. J counts the procedure's methods."""

    weightings: list[Weighting]  # (K,)
    effect: Floats  # (K, M, E)
    se: Floats  # (K, M, E, J); NaN unless the status is OK
    status: Ints  # (K, M, E, J)
    failed_resamples: Ints  # (K, M, E, J) left out
    irregular_resamples: Ints  # (K, M, J) kept, though separated or rank-deficient


def map_here(function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> list[Any]:
    return [function(shared, item) for item in items]


def draw_block(shared: tuple[list[Resampler], Streams], block: tuple[int, int]) -> dict[str, Draws]:
    resamplers, streams = shared
    return {name: d for each in resamplers for name, d in each.draw(streams, *block).items()}


def _resamplers(
    fitted: Fitted, estimates: list[list[Estimate]], procedure: Procedure
) -> list[Resampler]:
    def of_kind(kind: str) -> list[str]:
        return [name for name in procedure.methods if METHODS[name].kind == kind]

    resamplers: list[Resampler] = []
    if names := of_kind("bootstrap"):
        resamplers.append(Bootstrap(fitted, procedure.estimands, SCALES[procedure.scale], names))
    if names := of_kind("wild"):
        resamplers.append(WildBootstrap(estimates, names))
    return resamplers


def infer(
    fitted: Fitted, procedure: Procedure, streams: Streams, mapper: Mapper = map_here
) -> Inference:
    """Run the procedure. `mapper` may spread blocks of resamples over workers."""
    methods, scale = procedure.methods, SCALES[procedure.scale]
    closed = [(j, CLOSED_FORMS[name]) for j, name in enumerate(methods) if name in CLOSED_FORMS]
    with np.errstate(all="ignore"):  # whatever is not finite becomes a status below
        weightings = [weigh(score, procedure.estimands) for score in fitted.scores]
        estimates = [
            [Estimate(w, arms, y, scale) for arms, y in zip(fitted.outcomes, fitted.y, strict=True)]
            for w in weightings
        ]
        effect = np.array([[estimate.effect for estimate in row] for row in estimates])
        se = np.empty((*effect.shape, len(methods)))
        for k, m in np.ndindex(*effect.shape[:2]) if closed else ():
            terms = estimates[k][m].linearize()
            for j, standard_error in closed:
                se[k, m, :, j] = standard_error(estimates[k][m], terms)
            del terms  # the largest arrays of a large analysis
        resamplers = _resamplers(fitted, estimates, procedure)

    failed = np.zeros(se.shape, np.int64)
    irregular = np.zeros((*effect.shape[:2], len(methods)), np.int64)
    if resamplers:
        plan = list(enumerate(block_sizes(procedure.resamples, fitted.sample.n)))
        for name, draws in join(list(mapper(draw_block, (resamplers, streams), plan))).items():
            j, kind = methods.index(name), spread_of(name, procedure.spread)
            se[..., j], failed[..., j] = spread.measure(draws.effects, kind)
            irregular[..., j] = draws.irregular.sum(axis=-1)

    status = np.where(np.isfinite(se + effect[..., None]), Status.OK, Status.NOT_FINITE)
    status[(status == Status.OK) & (se < _SMALLEST_SE)] = Status.ZERO_SE
    remaining = procedure.resamples - failed
    too_few = (2 * remaining < procedure.resamples) | (remaining < 2)
    status[too_few & np.isfinite(effect[..., None])] = Status.TOO_FEW_RESAMPLES
    no_events = [treated.unfitted or control.unfitted for treated, control in fitted.outcomes]
    separated = [separates_completely(score) for score in fitted.scores]
    status[:, no_events], effect[:, no_events] = Status.NO_EVENTS, np.nan
    status[separated], effect[separated] = Status.SEPARATED, np.nan
    se[status != Status.OK] = np.nan
    return Inference(weightings, effect, se, status, failed, irregular)
