"""The way in to the compiled code. Nothing depends on it but speed."""

from collections.abc import Sequence
from typing import Any

from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.fast.compiling import compile_once, numba_works
from wate_dist.stats.fast.families import FAMILY_CODES
from wate_dist.stats.models.families import Gaussian
from wate_dist.stats.variance.bootstrap import Bootstrap
from wate_dist.stats.variance.sampling import Sampling
from wate_dist.stats.variance.wild import WildBootstrap

_MOST_STACKED_ROWS = 50_000


def _plain_means(estimates: Sequence[Estimate], contrasts: Contrasts) -> list[ArmMeans]:
    """The estimates, if they all are two arms' means under a score, with no design; else none."""
    means = [
        each for each in estimates if type(each) is ArmMeans and type(each.weighting) is Weighting
    ]
    if len(means) < len(estimates) or len(means[0].sample.arms) > 2 or contrasts.pairs != ((0, 1),):
        return []
    is_plain = type(means[0].sample.sampling) is Sampling
    return means if is_plain and not means[0].weighting.apart else []


def has_sandwich_twin(estimates: Sequence[Estimate], contrasts: Contrasts) -> bool:
    means, sample = _plain_means(estimates, contrasts), estimates[0].sample
    if contrasts.scale.logarithmic or sample.clusters is not None or sample.n > _MOST_STACKED_ROWS:
        return False
    return bool(means) and all(m.models and type(m.models[0].family) is Gaussian for m in means)


def twin_of(resampler: type, estimates: Sequence[Estimate], contrasts: Contrasts) -> Any:
    """A class that gives the same draws faster, or else `resampler`. Only a twin imports Numba."""
    if not (means := _plain_means(estimates, contrasts)):
        return resampler
    families = {type(each.models[0].family) if each.models else None for each in means}
    if len(families) > 1 or not families <= {None, *FAMILY_CODES}:
        return resampler
    if not numba_works():
        return resampler
    compile_once()
    from wate_dist.stats.fast.bootstrap import FastBootstrap
    from wate_dist.stats.fast.wild import FastWildBootstrap

    twins: dict[Any, type] = {Bootstrap: FastBootstrap, WildBootstrap: FastWildBootstrap}
    return twins[resampler]
