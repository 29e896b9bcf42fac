"""A compiled twin of the bootstrap, for two arms' means under the built-in GLMs.

`twin_of` is the only way in, and nothing depends on it but speed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.models.families import Binomial, Gaussian, Poisson
from wate_dist.stats.variance.bootstrap import Bootstrap

if TYPE_CHECKING:
    from wate_dist.stats.fast.bootstrap import FastBootstrap

FAMILY_CODES: dict[type, int] = {Gaussian: 0, Binomial: 1, Poisson: 2}


def twin_of(plain: Bootstrap) -> FastBootstrap | None:
    """What gives the same draws faster, if anything does. Numba is imported only then."""
    means = [each for each in plain.estimates if type(each) is ArmMeans]
    if len(means) < len(plain.estimates) or plain.contrasts.pairs != ((0, 1),):
        return None
    families = {type(each.models[0].family) if each.models else None for each in means}
    if len(means[0].sample.arms) > 2 or len(families) > 1 or not families <= {None, *FAMILY_CODES}:
        return None
    from wate_dist.stats.fast.bootstrap import FastBootstrap

    return FastBootstrap(means, plain.contrasts.scale, plain.methods)
