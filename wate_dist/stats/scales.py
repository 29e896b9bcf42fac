"""Effect scales. An effect is link(mean under treatment) - link(mean under control)."""

from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.own_estimands import Curve


@dataclass(frozen=True)
class Scale:
    link: Curve
    slope: Curve
    logarithmic: bool

    def contrast(self, treated: Floats, control: Floats) -> Floats:
        """The effect on the scale of inference; not finite where a mean is out of range."""
        with np.errstate(all="ignore"):
            return self.link(treated) - self.link(control)

    def reported(self, contrast: Floats) -> Floats:
        """A ratio for the logarithm of one."""
        with np.errstate(over="ignore"):
            return np.exp(contrast) if self.logarithmic else contrast

    def for_inference(self, reported: Floats) -> Floats:
        return np.log(reported) if self.logarithmic else reported


SCALES = {
    "difference": Scale(lambda m: m, np.ones_like, logarithmic=False),
    "ratio": Scale(np.log, lambda m: 1 / m, logarithmic=True),
    "odds_ratio": Scale(
        lambda m: np.log(m / (1 - m)), lambda m: 1 / (m * (1 - m)), logarithmic=True
    ),
}
