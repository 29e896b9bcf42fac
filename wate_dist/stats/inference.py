"""From estimates to effects and standard errors: the one path that analyses and studies take."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.fast.compiling import compiling
from wate_dist.stats.fast.sandwich import sandwiches
from wate_dist.stats.fast.twins import has_sandwich_twin, twin_of
from wate_dist.stats.methods import METHODS, spread_of
from wate_dist.stats.procedure import Procedure
from wate_dist.stats.status import Status
from wate_dist.stats.streams import Streams, block_sizes
from wate_dist.stats.variance import bootstrap
from wate_dist.stats.variance.bootstrap import Bootstrap, Draws, join
from wate_dist.stats.variance.intervals import Interval, jackknife_shape
from wate_dist.stats.variance.jackknife import Jackknife
from wate_dist.stats.variance.sandwich import KnownWeightsSandwich, Sandwich
from wate_dist.stats.variance.wild import WildBootstrap

CLOSED_FORMS: dict[str, type[Sandwich | Jackknife]] = {
    "sand": Sandwich,
    "sand_known": KnownWeightsSandwich,
    "jack": Jackknife,
    "jack_skew": Jackknife,
}
RESAMPLERS: dict[str, type] = {"bootstrap": Bootstrap, "wild": WildBootstrap}
_SMALLEST_SE = 1e-150
_MOST_ROWS_WHOLE = 200_000

# Applies function(shared, item) to each item, wherever it likes, and keeps the order.
Mapper = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], Iterable[Any]]
# Is shown an estimate's influences (Q, some estimands, units) by some closed forms, and which
# estimands those are. They are too large to keep.
Visitor = Callable[[list[str], Estimate, Floats, slice], None]


class Resampler(Protocol):
    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]: ...


@dataclass(frozen=True)
class Errors:
    """One method's results. Each is (estimates, C, E)."""

    se: Floats  # NaN unless the status is OK
    status: Ints
    failed_resamples: Ints  # left out
    irregular_resamples: Ints  # kept, though separated or rank-deficient
    skewness: Floats  # of the jackknife's changes; 0 under other methods
    df: Floats  # likewise; infinite under other methods


@dataclass(frozen=True)
class Inference:
    effect: Floats  # (estimates, C, E), on the scale of inference
    errors: dict[str, Errors]  # by method

    def of(self, estimate: int) -> "Inference":
        """The same, without the first axis."""
        errors = {
            method: Errors(*(getattr(own, each.name)[estimate] for each in fields(Errors)))
            for method, own in self.errors.items()
        }
        return Inference(self.effect[estimate], errors)

    def interval(self, method: str) -> Interval:
        """Wald's, unless the method is jack_skew. That can be had wherever jack was run."""
        if method != "jack_skew":
            return Interval(self.effect, self.errors[method].se)
        errors = self.errors.get(method) or self.errors["jack"]
        return Interval(self.effect, errors.se, errors.skewness, errors.df)


def map_here(function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> list[Any]:
    return [function(shared, item) for item in items]


def warming_up(procedure: Procedure | None) -> AbstractContextManager[Callable[[], None]]:
    """Get ready, in the background, to resample two arms' means. It yields a way to wait."""
    resamples = procedure and not CLOSED_FORMS.keys() >= set(procedure.methods)
    return compiling() if resamples else nullcontext(lambda: None)


def draw_block(shared: tuple[list[Resampler], Streams], block: tuple[int, int]) -> dict[str, Draws]:
    resamplers, streams = shared
    with np.errstate(all="ignore"):
        return {k: draws for each in resamplers for k, draws in each.draw(streams, *block).items()}


def _with_fixed_weights(estimate: Estimate) -> Estimate:
    return estimate.resampled(np.ones(estimate.sample.n, np.uint8), refit_scores=False)


def influences(estimate: Estimate, methods: Sequence[Sandwich | Jackknife]) -> list[Floats]:
    """By each method, (Q, E, units). Their products, summed over the units, are the covariance."""
    found = [np.empty((*estimate.values.shape, estimate.sample.n_units)) for _ in methods]
    for holds_weights in (False, True):
        places = [
            place
            for place, method in enumerate(methods)
            if isinstance(method, KnownWeightsSandwich) == holds_weights
        ]
        if not places:
            continue
        own = _with_fixed_weights(estimate) if holds_weights else estimate
        for quantity in range(len(estimate.values)):
            derivatives = own.derivatives(quantity)
            for place in places:
                found[place][quantity] = methods[place].influence(derivatives)
            del derivatives  # before the next are made
    return [estimate.sample.sampling.adjusted(each) for each in found]


def _in_parts(estimate: Estimate) -> Iterator[tuple[slice, Estimate]]:
    """On a large sample, one estimand at a time where that can be done, to save memory."""
    is_large = estimate.sample.n > _MOST_ROWS_WHOLE
    if is_large and type(estimate) is ArmMeans and type(estimate.weighting) is Weighting:
        for t in range(estimate.values.shape[1]):
            yield slice(t, t + 1), replace(estimate, weighting=estimate.weighting.only(t))
    else:
        yield slice(0, None), estimate


def _closed_forms(
    names: list[list[str]],
    estimates: Sequence[Estimate],
    contrasts: Contrasts,
    visit: Visitor | None,
) -> Floats:
    """The se, skewness and df that each group of methods shares, (groups, 3, estimates, C, E)."""
    methods = [CLOSED_FORMS[group[0]](estimates[0].sample) for group in names]
    shape = len(estimates), len(contrasts.pairs), estimates[0].values.shape[1]
    found = np.empty((len(names), 3, *shape))
    found[:, 1], found[:, 2] = 0, np.inf
    if names == [["sand"]] and not visit and has_sandwich_twin(estimates, contrasts):
        found[0, 0, :, 0] = sandwiches(estimates)
        return found
    for i, estimate in enumerate(estimates if names else ()):
        for chosen, part in _in_parts(estimate):
            for k, joint in enumerate(influences(part, methods)):
                for c, influence in enumerate(contrasts.influences(part.values, joint)):
                    found[k, 0, i, c, chosen] = np.sqrt(np.vecdot(influence, influence))
                    if isinstance(methods[k], Jackknife):
                        found[k, 1:, i, c, chosen] = jackknife_shape(influence)
                if visit:
                    visit(names[k], estimate, joint, chosen)
                joint = influence = np.empty(0)  # before the next are made
    return found


def _resample(
    estimates: Sequence[Estimate],
    contrasts: Contrasts,
    procedure: Procedure,
    streams: Streams,
    mapper: Mapper,
) -> dict[str, Draws]:
    resamplers: list[Resampler] = []
    for kind, plain in RESAMPLERS.items():
        if names := [name for name in procedure.methods if METHODS[name].kind == kind]:
            resamplers.append(twin_of(plain, estimates, contrasts)(estimates, contrasts, names))
    if not resamplers:
        return {}
    plan = list(enumerate(block_sizes(procedure.resamples, estimates[0].sample.n)))
    return join(list(mapper(draw_block, (resamplers, streams), plan)))


def infer(
    estimates: Sequence[Estimate],
    contrasts: Contrasts,
    procedure: Procedure,
    streams: Streams,
    mapper: Mapper = map_here,
    visit: Visitor | None = None,
) -> Inference:
    """Run the procedure on estimates of one sample, which share their resamples.

    `mapper` may spread blocks of resamples over workers.
    """
    with np.errstate(all="ignore"):  # whatever is not finite becomes a status below
        np.setbufsize(256)  # within this block; else NumPy copies short rows to broadcast them
        effect = np.array([contrasts.of(estimate.values) for estimate in estimates])
        se = np.empty((len(procedure.methods), *effect.shape))
        failed, irregular = np.zeros((2, *se.shape), np.int64)
        skewness, df = np.zeros(se.shape), np.full(se.shape, np.inf)
        groups = [
            names
            for form in dict.fromkeys(CLOSED_FORMS.values())
            if (names := [name for name in procedure.methods if CLOSED_FORMS.get(name) is form])
        ]
        closed = _closed_forms(groups, estimates, contrasts, visit)
        for names, found in zip(groups, closed, strict=True):
            own = [procedure.methods.index(name) for name in names]
            se[own], skewness[own], df[own] = found
        for name, draws in _resample(estimates, contrasts, procedure, streams, mapper).items():
            j = procedure.methods.index(name)
            se[j], failed[j] = bootstrap.measure(draws.effects, spread_of(name, procedure.spread))
            irregular[j] = draws.irregular.sum(axis=-1)[:, None, None]

    status = np.where(np.isfinite(se + effect), Status.OK, Status.NOT_FINITE)
    status[(status == Status.OK) & (se < _SMALLEST_SE)] = Status.ZERO_SE
    remaining = procedure.resamples - failed
    too_few = (2 * remaining < procedure.resamples) | (remaining < 2)
    status[too_few & np.isfinite(effect)] = Status.TOO_FEW_RESAMPLES
    for i, estimate in enumerate(estimates):
        if estimate.status != Status.OK:
            status[:, i], effect[i] = estimate.status, np.nan
    se[status != Status.OK] = np.nan
    errors = map(Errors, se, status, failed, irregular, skewness, df)
    return Inference(effect, dict(zip(procedure.methods, errors, strict=True)))
