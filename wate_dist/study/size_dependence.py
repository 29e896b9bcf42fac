"""Notices a generator whose population changes with the sample size.

Its truth is integrated over large draws, and would then not be that of the study's data sets.
"""

from dataclasses import dataclass, field

import numpy as np

from wate_dist.study.scenario import Table

_FEWEST_DRAWS, _STANDARD_ERRORS = 20, 5
# Smaller gaps do no harm. They arise where a generator standardizes each data set, say.
_SCORE_GAP, _EFFECT_GAP = 0.01, 0.1  # the latter in standard errors of the mean outcome


@dataclass
class PopulationDraws:
    """Data sets of one size."""

    rows: int
    means: list[tuple[float, float]] = field(default_factory=list)  # of the effect and the score
    spreads: list[float] = field(default_factory=list)  # of the outcome

    def add(self, table: Table) -> None:
        self.means.append(((table["m1"] - table["m0"]).mean(), table["e"].mean()))
        self.spreads.append(table["y"].std())


def size_dependence(own: PopulationDraws, large: PopulationDraws) -> str | None:
    """In words, how draws of the study's own size differ from the large ones."""
    if len(own.means) < _FEWEST_DRAWS:
        return None
    here, there = np.mean(own.means, axis=0), np.mean(large.means, axis=0)
    of_large = np.var(large.means, axis=0, ddof=1)
    # Small draws may all miss a heavy tail, which the large ones show.
    of_own = np.maximum(np.var(own.means, axis=0, ddof=1), of_large * large.rows / own.rows)
    noise = np.sqrt(of_own / len(own.means) + of_large / len(large.means))
    harmless = _EFFECT_GAP * np.mean(own.spreads) / np.sqrt(own.rows), _SCORE_GAP
    for i, name in enumerate(("effect", "score")):
        if abs(here[i] - there[i]) > max(_STANDARD_ERRORS * noise[i], harmless[i]):
            return (
                f"the mean {name} is {here[i]:.3g} in data sets of {own.rows:,} rows, but "
                f"{there[i]:.3g} in the draws of {large.rows:,} that give the truth"
            )
    return None
