"""An analysis in aggregate: all that is printed or reported, and no row of the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wate_dist.errors import InputError, listing
from wate_dist.reporting.description import Description
from wate_dist.reporting.formats import fixed, number, to_precision
from wate_dist.reporting.parts import TimeAxis
from wate_dist.stats.caching import Later

_EFFECTS = {"difference": "differences", "ratio": "ratios", "odds_ratio": "odds ratios"}
_PREFERRED = ("jack_skew", "jack", "boot1", "sand")


def _p(value: float) -> str:
    return "<0.0001" if value < 1e-4 else fixed(value, 4)


def keys_as_text(table: pd.DataFrame) -> pd.DataFrame:
    if "time" in table:
        table = table.assign(time=["" if np.isnan(t) else f"{t:.15g}" for t in table["time"]])
    return table.fillna({"subgroup": ""})


def _with_digits(table: pd.DataFrame, ratios: pd.Series | bool) -> pd.DataFrame:
    """Estimates as text, with the digits that a measure's smallest standard error calls for."""
    se, measure = table["se"].where(table["se"] > 0), table.get("measure", np.zeros(len(table)))
    least = (se * np.where(ratios, table["estimate"], 1)).groupby(measure).transform("min")
    texts = {"se": list(map(to_precision, table["se"], se.groupby(measure).transform("min")))}
    for column in ("estimate", "ci_low", "ci_high"):
        errors = np.where(ratios, np.minimum(least, 10 * table[column]), least)  # no ratio is 0.0
        texts[column] = list(map(to_precision, table[column], errors))
    return keys_as_text(table.assign(**texts))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Findings(Description):
    """With an outcome.

    Attributes:
        table: The effects, by estimand and method, with se, ci_low, ci_high, p_value, ess, status.
        means: Each arm's weighted mean or risk, with se, ci_low and ci_high.
        tests: Wald tests that the arms, or the subgroups, do not differ.
        fewest_resamples: By method, the fewest resamples that any estimate could use.
        follow_up: For a time to event, each arm's rows, events and length of follow-up.
    """

    table: pd.DataFrame
    means: pd.DataFrame
    tests: pd.DataFrame
    fewest_resamples: dict[str, int]
    follow_up: pd.DataFrame | None
    time_axis: TimeAxis | None
    later_curves: Later[pd.DataFrame] | None
    later_sensitivity: Later[pd.DataFrame]

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The keys of `table`, with the E-values of the estimate and of its limit nearer none."""
        return self.later_sensitivity.get()

    @property
    def curves(self) -> pd.DataFrame:
        """For a time to event, each arm's risk over time, with se, its band and at_risk."""
        if self.later_curves is None:
            raise _NoCurvesError("Only a time to event has curves. Use estimate_survival.")
        return self.later_curves.get()

    @property
    def outcome(self) -> str:
        return self.settings["outcome"] or self.settings["event"]

    @property
    def mean_noun(self) -> str:
        if self.follow_up is not None:
            nouns = {"risk": "risk", "rmst": "restricted mean"}
            return " and ".join(nouns[name] for name in self.settings["measures"] if name in nouns)
        return "risk" if self.settings["family"] == "binomial" else "mean"

    @property
    def preferred_method(self) -> str:
        """Of the methods that gave the most standard errors, the one that has covered best."""
        given = (self.table["status"] == "ok").groupby(self.table["method"], sort=False).sum()
        best = list(given.index[given == given.max()])
        return next(method for method in (*_PREFERRED, *best) if method in best)

    def ratios(self, table: pd.DataFrame) -> pd.Series:
        """Which of these rows of `table` are ratios."""
        hazard = table.get("measure", pd.Series("", table.index)) == "hazard_ratio"
        return hazard | (self.settings["scale"] != "difference")

    def _title(self) -> str:
        s = self.settings
        estimator = (
            "Hajek estimator"
            if s["estimator"] == "hajek"
            else f"augmented ({s['family']}) estimator"
        )
        subject, effects = s["outcome"], _EFFECTS[s["scale"]]
        if self.follow_up is not None:
            subject, estimator = f"{s['event']} over {s['time']}", "weighted curves"
            parts = [effects] * bool(s["horizons"]) + ["hazard ratios"] * (
                "hazard_ratio" in s["measures"]
            )
            effects = " and ".join(parts)
        return (
            f"Effect of {s['treatment']} on {subject}: {estimator}, {effects}, "
            f"{100 * s['level']:g}% intervals"
        )

    def _who(self) -> list[str]:
        lines, meaning = super()._who(), self.account.outcome_meaning
        if self.follow_up is not None:
            parts = (each.follow_up for each in self.subgroups.values() or [self])
            counts, name = pd.concat(parts).groupby("arm", sort=False), self.settings["treatment"]
            events = (f"{n:,} where {name} = {arm}" for arm, n in counts["events"].sum().items())
            return [*lines, f"In {self.outcome}, {meaning}. Events: {listing(events, 20)}."]
        return lines + [f"Outcome: in {self.outcome}, {meaning}."] * bool(meaning)

    def _how(self) -> list[str]:
        lines, s = super()._how(), self.settings
        if self.n_clusters:
            lines.append(
                f"Standard errors allow for {self.n_clusters:,} clusters of {s['cluster']}."
            )
        if s["censoring_model"]:
            lines.append(f"Censoring is modelled in each arm, on {s['censoring_model']}.")
        if (ratios := self.ratios(self.table)).any():
            start = "se" if ratios.all() else "For a hazard ratio, se"
            lines.append(f"{start} is the standard error of the logarithm.")
        return lines

    def formatted(self) -> pd.DataFrame:
        """`table` as text."""
        table = _with_digits(self.table, self.ratios(self.table))
        return table.assign(
            p_value=table["p_value"].map(_p),
            ess=[f"{size:,.1f}" if size > 0 else "-" for size in table["ess"]],
        )

    def formatted_means(self) -> pd.DataFrame:
        """`means` as text, by one method: the jackknife if it was used."""
        method = next((m for m in _PREFERRED if m in set(self.means["method"])), None)
        return _with_digits(self.means[self.means["method"] == method], ratios=False)

    def formatted_tests(self) -> pd.DataFrame:
        """Those that say more than `table`: of several arms, and of subgroups."""
        tests = keys_as_text(self.tests[(self.tests["test"] != "arms") | self.several])
        tests = tests if self.several else tests.drop(columns="subgroup", errors="ignore")
        return tests.assign(
            statistic=tests["statistic"].map(number), p_value=tests["p_value"].map(_p)
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        tested = " or ".join(["arms"] * self.several + ["subgroups"] * bool(self.subgroups))
        tables = {
            "": self.formatted(),
            f"Each arm's weighted {self.mean_noun}:": self.formatted_means(),
            f"Wald tests that the {tested} do not differ:": self.formatted_tests(),
        }
        return {title: table for title, table in tables.items() if len(table)}


class _NoCurvesError(InputError, AttributeError):
    pass
