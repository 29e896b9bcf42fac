"""People who start and stop a treatment, with a confounder that responds to it. The truth is exact.

Each person has a measured trait x and an unmeasured frailty u. In each period the marker l comes
first. It is raised by u, and lowered by the last period's treatment. Then come the treatment a,
which a high l prompts; any loss to follow-up; and the event y, which l and u make likelier.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from wate_dist import checks
from wate_dist.stats.arrays import Floats

# For a person's x, u, last treatment, and whether they have ever been treated.
_X, _U, _LAST, _EVER = np.indices((2, 2, 2, 2)).reshape(4, -1)
Strategy = Callable[[int, Floats], Floats]  # from a period and the usual chance of treatment


@dataclass(frozen=True)
class ChangingTreatment:
    """A cohort whose treatment changes over time, for `run_study` or to try the estimators on.

    Calling it with a random generator and a number of people gives a table of person-periods, with
    the columns id, period, x, l, a, lost and y. Logistic models on x and l are right for adherence,
    for starting and for loss.

    Args:
        periods: The length of follow-up.
        effect: The treatment's own effect on the log odds of the event.
        confounding: The marker's effect on the log odds of treatment.

    Examples:
        >>> import numpy as np
        >>> from wate_dist import ChangingTreatment
        >>> cohort = ChangingTreatment()
        >>> data = cohort(np.random.default_rng(0), 100)
        >>> int(data["id"].nunique()), round(cohort.risk_difference(6), 3)
        (100, -0.163)
    """

    periods: int = 8
    effect: float = -0.4
    confounding: float = 1.2

    def _marker(self, x: Any, u: Any, last: Any) -> Floats:
        return expit(-0.6 + 0.5 * x + 1.4 * u - 1.0 * last)

    def _treatment(self, x: Any, marker: Any, last: Any) -> Floats:
        return expit(-1.4 + 2.8 * last + 0.4 * x + self.confounding * marker)

    def _loss(self, x: Any, marker: Any) -> Floats:
        return expit(-3.8 + 0.3 * x + 0.8 * marker)

    def _event(self, x: Any, u: Any, marker: Any, a: Any) -> Floats:
        return expit(-4.0 + 0.3 * x + 1.0 * u + 1.6 * marker + self.effect * a)

    def __call__(self, rng: np.random.Generator, n: int) -> pd.DataFrame:
        ids, (x, u), a, parts = (
            np.arange(1, n + 1),
            rng.integers(2, size=(2, n)),
            np.zeros(n, int),
            [],
        )
        for period in range(self.periods):
            marker = rng.binomial(1, self._marker(x, u, a))
            a, lost = (
                rng.binomial(1, self._treatment(x, marker, a)),
                rng.binomial(1, self._loss(x, marker)),
            )
            y = rng.binomial(1, self._event(x, u, marker, a)) * (1 - lost)
            parts.append(
                pd.DataFrame(
                    {"id": ids, "period": period, "x": x, "l": marker, "a": a, "lost": lost, "y": y}
                )
            )
            ids, x, u, a = (own[lost + y == 0] for own in (ids, x, u, a))
        return pd.concat(parts).sort_values(["id", "period"], ignore_index=True)

    def _period(self, by_marker: Floats, chance: Floats) -> tuple[Floats, float]:
        """From the shares by marker and state: those after the period, and that with the event."""
        after, events = np.zeros(len(_X)), 0.0
        for marker, a in np.ndindex(2, 2):
            share = by_marker[marker] * (chance[marker] if a else 1 - chance[marker])
            hazard = self._event(_X, _U, marker, a)
            np.add.at(after, 8 * _X + 4 * _U + 2 * a + (_EVER | a), share * (1 - hazard))
            events += float(share @ hazard)
        return after, events

    def _by_marker(self, states: Floats) -> Floats:
        high = self._marker(_X, _U, _LAST)
        return np.array([1 - high, high]) * states

    def _risk(self, by_marker: Floats, strategy: Strategy, horizon: int) -> float:
        usual, risk = self._treatment(_X, np.array([[0], [1]]), _LAST), 0.0
        for period in range(horizon):
            after, events = self._period(by_marker, strategy(period, usual))
            by_marker, risk = self._by_marker(after), risk + events
        return risk

    def risk_difference(self, horizon: int, grace: int | None = None, trials: int = 1) -> float:
        """The true effect in everyone (the ATE) of always treating, against never.

        Args:
            horizon: The number of periods.
            grace: If set, the first strategy is to start by this period.
            trials: The untreated enter a trial in each of so many first periods.
        """
        horizon, marker = checks.whole_number("horizon", horizon, 1), np.array([[0], [1]])
        pool = entering = self._by_marker(0.25 * (_LAST + _EVER == 0))
        for _ in range(trials - 1):
            stays = (1 - self._treatment(_X, marker, 0)) * (1 - self._loss(_X, marker))
            entering = self._by_marker(self._period(entering * stays, np.zeros((2, 1)))[0])
            pool = pool + entering

        def treating(period: int, usual: Floats) -> Floats:
            if grace is None:
                return np.ones(usual.shape)
            return np.where((period == grace) & (_EVER == 0), 1, usual)

        pool = pool / pool.sum()
        return self._risk(pool, treating, horizon) - self._risk(
            pool, lambda _, usual: 0 * usual, horizon
        )
