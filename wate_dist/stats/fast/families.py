"""The families that the kernels know, and the number by which each goes there."""

from wate_dist.stats.models.families import Binomial, Gaussian, Poisson

FAMILY_CODES: dict[type, int] = {Gaussian: 0, Binomial: 1, Poisson: 2}
