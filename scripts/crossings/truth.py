"""True values, by quadrature over the world's patients. No code of the package is used."""

import functools
import itertools

import numpy as np
import pandas as pd
from scipy import optimize, special

from scripts.crossings import world
from scripts.crossings.axes import TIMED, Crossing
from scripts.crossings.figures import CRUDE, Key

_STEP = 0.01
_TIMES = np.arange(0, world.END, _STEP) + _STEP / 2
_LINKS = {"difference": lambda m: m, "ratio": np.log, "odds_ratio": special.logit}


class Truth:
    def __init__(self, c: Crossing) -> None:
        self._c, names = c, world.traits(c)
        x = np.linspace(
            -5, 5, 401 if c.has("trim") or c.has("truncate") else 61
        )  # which cut between nodes
        hidden = world.HIDDEN_SD * np.linspace(-4, 4, 9)
        cells = itertools.product(x, *(hidden if k == "hidden" else (-0.5, 0.5) for k in names))
        self.patients = pd.DataFrame(cells, columns=["x", *names])
        self._curves = functools.cache(self._followed)

    def population(
        self, estimand: str, subgroup: str | None = None, source: str | None = None
    ) -> np.ndarray:
        """Each cell's share. The estimand CRUDE stands for the study's own patients."""
        c, patients = self._c, self.patients
        share, e = np.exp(-(patients.x.to_numpy() ** 2) / 2), world.scores(c, patients)
        if "hidden" in patients:
            share *= np.exp(-((patients.hidden.to_numpy() / world.HIDDEN_SD) ** 2) / 2)
        if c.has("target") and estimand != CRUDE:
            odds = world.odds_of_target(patients)
            odds = odds / np.average(odds, weights=share)
            own = world.STUDY_SHARE * (1 - world.DROPPED * c.has("gaps", "drop"))
            share *= own * c.has("target", "all") + (1 - world.STUDY_SHARE) * odds
        if c.has("trim"):
            share *= e.min(axis=0) >= world.TRIM[c.arms]
        if subgroup:
            share *= (patients["g" if c.by == "column" else "v"] > 0) == (subgroup == "high")
        if source:
            share *= (patients.source > 0) == int(source[1:]) % 2
        share *= world.tilt(estimand, e)
        return share / share.sum()

    def weighted(self, arm: int, estimand: str, *where: str | None) -> np.ndarray:
        """Each cell's share of an arm's weight, which truncation moves away from the population."""
        share = self._kept(arm, estimand, *where)
        return share / share.sum()

    def weighted_by_subgroup(self, arm: int, estimand: str) -> np.ndarray:
        """The same, where each subgroup has a cap of its own."""
        is_high = self.patients["g" if self._c.by == "column" else "v"] > 0
        high = self.population(estimand) @ is_high
        share = high * self._kept(arm, estimand, "high") + (1 - high) * self._kept(
            arm, estimand, "low"
        )
        return share / share.sum()

    def _kept(self, arm: int, estimand: str, *where: str | None) -> np.ndarray:
        c, wanted = self._c, self.population(estimand, *where)
        if estimand != CRUDE and not c.has("truncate"):
            return wanted
        share = self.population(CRUDE, *where) * world.scores(c, self.patients)[arm]
        if estimand != CRUDE:
            weights = wanted / np.where(share > 0, share, 1)
            cap = np.quantile(weights, world.QUANTILE, weights=share, method="inverted_cdf")
            share *= np.minimum(weights, cap)
        return share

    def _described(self, arm: int, estimand: str, *where: str | None) -> np.ndarray:
        """A right outcome model makes up for truncation."""
        if self._c.model == "fitted" and estimand != CRUDE:
            return self.population(estimand, *where)
        return self.weighted(arm, estimand, *where)

    def _followed(self, arm: int, *population: str | None) -> tuple[np.ndarray, ...]:
        """At each time, the share at risk, and the hazards of the event and of any ending.

        Censoring is left out, but for the hazard ratio's part: it is unrelated to the outcome.
        """
        c, share = self._c, self._described(arm, *population)
        patients, share = self.patients[share > 0], share[share > 0]
        cause = world.mean(c, patients, arm)
        either = cause + world.competing_hazard(c, patients)
        entries = {"no": [0], "late": world.ENTRIES, "landmark": [world.LANDMARK]}[c.entry]
        waits = np.maximum(_TIMES - np.array(entries)[:, None], 0)
        lost = world.LOSS_RATE * (
            not c.has("censoring")
        )  # it counts from entry, and so favours late entrants
        at_risk = sum(np.exp(-np.outer(own, either + lost)) * (own > 0)[:, None] for own in waits)
        if c.has("sources", "short") and not population[2]:
            at_risk *= _TIMES[:, None] < world.end_of_study(c, patients)
        total = at_risk @ share
        return total, *(at_risk @ (share * own) / (total + 1e-300) for own in (cause, either))

    def _risks(self, key: Key, arm: int) -> np.ndarray:
        """At the end of each step."""
        _, cause, either = self._curves(arm, key.estimand, key.subgroup, key.source)
        return (np.exp(-_STEP * (either.cumsum() - either / 2)) * cause * _STEP).cumsum()

    def _of_arm(self, key: Key, arm: int) -> float:
        c = self._c
        if not c.has("outcome", TIMED):
            share = self._described(arm, key.estimand, key.subgroup, key.source)
            exposure = share @ world.person_time(self.patients) if c.outcome == "rate" else 1
            return share @ world.mean(c, self.patients, arm) / exposure
        risks, ends = self._risks(key, arm), _TIMES + _STEP / 2
        if key.measure == "median":
            return np.interp(0.5, risks, ends)
        if key.measure == "risk":
            return np.interp(key.time, ends, risks)
        lost = np.interp(_TIMES, ends, risks)[key.time > _TIMES].sum() * _STEP
        return key.time - world.LANDMARK * c.has("entry", "landmark") - lost

    def _log_hazards(self, key: Key) -> np.ndarray:
        """The limit of the Cox model, which averages over the time that the arms are followed."""
        arms = range(world.arm_count(self._c))
        curves = np.array([self._curves(a, key.estimand, key.subgroup, key.source) for a in arms])
        is_short = self._c.has("sources", "short") and key.source and int(key.source[1:]) % 2
        end = world.CUT_OFF if self._c.has("end") else world.END
        followed = (curves[0, 0] > 0) & ((world.SHORT_END if is_short else end) > _TIMES)
        at_risk, events = curves[:, 0, followed], (curves[:, 0] * curves[:, 1])[:, followed]

        def score(beta: np.ndarray) -> np.ndarray:
            expected = np.exp(np.append(0, beta))[:, None] * at_risk
            return (events - events.sum(axis=0) * expected / expected.sum(axis=0)).sum(axis=1)[1:]

        return np.append(0, optimize.root(score, np.zeros(len(arms) - 1)).x)

    def of(self, key: Key) -> float:
        """On the scale of inference."""
        if key.versus is None:
            return self._of_arm(key, key.arm)
        if key.measure == "hazard_ratio":
            beta = self._log_hazards(key)
            return beta[key.arm] - beta[key.versus]
        link = _LINKS[self._c.scale]
        return link(self._of_arm(key, key.arm)) - link(self._of_arm(key, key.versus))
