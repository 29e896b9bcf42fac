"""A survey's own replicates: the whole estimate is made again under each set of weights."""

from collections.abc import Sequence

import numpy as np

from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.variance.bootstrap import Bootstrap, Draws
from wate_dist.stats.variance.sampling import Replicated

_AT_ONCE = 16  # replicates in a task


def _design(estimates: Sequence[Estimate]) -> Replicated:
    sampling = estimates[0].sample.sampling
    assert isinstance(sampling, Replicated)
    return sampling


def tasks(estimates: Sequence[Estimate]) -> range:
    return range(0, len(_design(estimates).scales), _AT_ONCE)


def refit(shared: tuple[Sequence[Estimate], Contrasts], first: int) -> dict[str, Draws]:
    """A task, for the replicates from this one on."""
    estimates, contrasts = shared
    factors = _design(estimates).factors[first : first + _AT_ONCE]
    if (clusters := estimates[0].sample.clusters) is not None:
        factors = factors[:, clusters]
    refitting = Bootstrap(estimates, contrasts, ["boot1"])
    return {"replicates": refitting.evaluate(factors)["boot1"]}  # type: ignore[arg-type]


def measure(effect: Floats, draws: Draws, estimates: Sequence[Estimate]) -> tuple[Floats, Ints]:
    """The standard error, and how many replicates failed. Its formula needs every one of them."""
    variance = (draws.effects - effect[..., None]) ** 2 @ _design(estimates).scales
    return np.sqrt(variance), (~np.isfinite(draws.effects)).sum(axis=-1)
