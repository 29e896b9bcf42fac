"""From estimates to effects and standard errors: the one path that analyses and studies take."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Protocol

import numpy as np

from wate_dist.stats import across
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
from wate_dist.stats.variance import bootstrap, replicates
from wate_dist.stats.variance.bootstrap import Bootstrap, Draws, join
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.jackknife import Jackknife
from wate_dist.stats.variance.sandwich import KnownWeightsSandwich, Sandwich
from wate_dist.stats.variance.spread import spread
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
_ALL = slice(0, None)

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
    return across.each(lambda item: function(shared, item), items)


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
    sample, (quantities, estimands) = estimate.sample, estimate.values.shape
    shape = quantities, estimands, sample.n_units - sample.first_counted
    found = {method: np.empty(shape) for method in methods}

    def fill(holds_weights: bool) -> None:
        alike = [
            each for each in methods if isinstance(each, KnownWeightsSandwich) == holds_weights
        ]
        own = _with_fixed_weights(estimate) if holds_weights else estimate

        def of_quantity(quantity: int) -> None:
            derivatives = own.derivatives(quantity).totalled()

            def by_method(method: Sandwich | Jackknife) -> None:
                found[method][quantity] = method.influence(derivatives)

            across.each(by_method, alike)

        across.each(of_quantity, range(quantities))

    across.each(fill, sorted({isinstance(each, KnownWeightsSandwich) for each in methods}))
    return [sample.sampling.adjusted(each) for each in found.values()]


def _estimands_at_once(estimate: Estimate) -> list[slice]:
    """On a large sample, one at a time where that can be done, to save memory."""
    is_large = estimate.sample.table_size > _MOST_ROWS_WHOLE
    if is_large and type(estimate) is ArmMeans and type(estimate.weighting) is Weighting:
        return [slice(t, t + 1) for t in range(estimate.values.shape[1])]
    return [_ALL]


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

    def of_estimands(i: int, chosen: slice) -> None:
        estimate: Any = estimates[i]
        part = estimate if chosen is _ALL else estimate.only(chosen.start)
        joints = influences(part, methods)

        def errors(k: int, c: int) -> None:
            is_jackknife = isinstance(methods[k], Jackknife)
            own = spread(contrasts.influence(c, part.values, joints[k]), is_jackknife, is_jackknife)
            found[k, 0, i, c, chosen] = own.se
            if is_jackknife:
                found[k, 1:, i, c, chosen] = own.shape

        steps = [partial(errors, *cell) for cell in np.ndindex(len(names), len(contrasts.pairs))]
        if visit:
            pairs = zip(names, joints, strict=True)
            steps += [partial(visit, group, estimate, joint, chosen) for group, joint in pairs]
        across.together(*steps)

    def of_estimate(i: int) -> None:
        across.each(partial(of_estimands, i), _estimands_at_once(estimates[i]))

    across.each(of_estimate, range(len(estimates) if names else 0))
    return found


def _resample(
    estimates: Sequence[Estimate],
    contrasts: Contrasts,
    procedure: Procedure,
    streams: Streams,
    mapper: Mapper,
) -> dict[str, Draws]:
    if "replicates" in procedure.methods:  # which no bootstrap can accompany
        return join(
            list(mapper(replicates.refit, (estimates, contrasts), replicates.tasks(estimates)))
        )
    resamplers: list[Resampler] = []
    for kind, plain in RESAMPLERS.items():
        if names := [name for name in procedure.methods if METHODS[name].kind == kind]:
            chosen = plain if across.in_parts() else twin_of(plain, estimates, contrasts)
            resamplers.append(chosen(estimates, contrasts, names))
    if not resamplers:
        return {}
    plan = list(enumerate(block_sizes(procedure.resamples, estimates[0].sample.table_size)))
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
        effect = np.array(across.each(lambda estimate: contrasts.of(estimate.values), estimates))
        se = np.empty((len(procedure.methods), *effect.shape))
        failed, irregular = np.zeros((2, *se.shape), np.int64)
        skewness, df = np.zeros(se.shape), np.full(se.shape, np.inf)
        groups = [
            names
            for form in dict.fromkeys(CLOSED_FORMS.values())
            if (names := [name for name in procedure.methods if CLOSED_FORMS.get(name) is form])
        ]
        closed, drawn = across.together(
            lambda: _closed_forms(groups, estimates, contrasts, visit),
            lambda: _resample(estimates, contrasts, procedure, streams, mapper),
        )
        for names, found in zip(groups, closed, strict=True):
            own = [procedure.methods.index(name) for name in names]
            se[own], skewness[own], df[own] = found
        for name, draws in drawn.items():
            j = procedure.methods.index(name)
            if name == "replicates":
                se[j], failed[j] = replicates.measure(effect, draws, estimates)
            else:
                own_spread = spread_of(name, procedure.spread)
                se[j], failed[j] = bootstrap.measure(draws.effects, own_spread)
            irregular[j] = draws.irregular.sum(axis=-1)[:, None, None]

    status = np.where(np.isfinite(se + effect), Status.OK, Status.NOT_FINITE)
    status[(status == Status.OK) & (se < _SMALLEST_SE)] = Status.ZERO_SE
    remaining = procedure.resamples - failed
    too_few = (2 * remaining < procedure.resamples) | (remaining < 2)
    if "replicates" in procedure.methods:
        too_few = failed > 0
    status[too_few & np.isfinite(effect)] = Status.TOO_FEW_RESAMPLES
    for i, estimate in enumerate(estimates):
        if estimate.status != Status.OK:
            status[:, i], effect[i] = estimate.status, np.nan
    se[status != Status.OK] = np.nan
    errors = map(Errors, se, status, failed, irregular, skewness, df)
    return Inference(effect, dict(zip(procedure.methods, errors, strict=True)))
