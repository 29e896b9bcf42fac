"""What to compute from a sample."""

from dataclasses import dataclass

from wate_dist.stats.estimands import Estimand


@dataclass(frozen=True)
class Procedure:
    estimands: tuple[Estimand, ...]
    methods: tuple[str, ...]
    resamples: int = 200
    spread: str = "default"
    scale: str = "difference"
