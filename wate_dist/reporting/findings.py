"""An analysis in aggregate: all that is printed or reported, and no row of the data."""

import textwrap
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from wate_dist.errors import counted, printable
from wate_dist.reporting.formats import as_cell, fixed, number, paragraphs, to_precision

_EFFECTS = {"difference": "differences", "ratio": "ratios", "odds_ratio": "odds ratios"}


def _p(value: float) -> str:
    return "<0.0001" if value < 1e-4 else fixed(value, 4)


def _with_digits(table: pd.DataFrame, ratios: bool) -> pd.DataFrame:
    """Estimates as text, with the digits that the smallest standard error calls for."""
    se = table["se"].where(table["se"] > 0)
    errors = dict.fromkeys(
        ("estimate", "ci_low", "ci_high"), se * (table["estimate"] if ratios else 1)
    )
    return table.assign(
        **{
            column: table[column].map(partial(to_precision, error=own.min()))
            for column, own in (errors | {"se": se}).items()
        }
    )


@dataclass(frozen=True)
class Account:
    """What the analysis did, which can be less than its settings asked for."""

    outcome_meaning: str | None
    derived: tuple[str, ...]
    score_terms: tuple[str, ...]
    outcome_terms: tuple[str, ...]
    dropped: dict[str, tuple[str, ...]]  # columns of those terms, by the model that lost them
    fewest_resamples: dict[str, int]  # used for any one estimand, by method


@dataclass(frozen=True, repr=False, eq=False)
class Findings:
    table: pd.DataFrame  # estimand, (arm, versus), method, estimate, se, ..., ess, status
    means: pd.DataFrame  # estimand, arm, method, estimate, se, ci_low, ci_high
    tests: pd.DataFrame  # estimand, test, statistic, df, p_value
    balance: pd.DataFrame  # standardized mean differences: unweighted, then by estimand
    effective_sizes: pd.DataFrame  # by estimand and arm
    score_counts: dict[str, list[int]]  # by arm, in equal bins from 0 to 1
    outside_score_counts: dict[str, list[int]]  # with several arms: each one's score in the others
    arms: dict[str, int]  # the rows of each, from the reference on
    treated: str | None  # among several arms, ATT's
    control: str  # or the reference
    n_treated: int | None
    n_control: int
    n_clusters: int | None
    excluded: dict[str, int]  # rows left out, by reason
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    account: Account

    @property
    def several(self) -> bool:
        return len(self.arms) > 2

    @property
    def mean_noun(self) -> str:
        return "risk" if self.settings["family"] == "binomial" else "mean"

    @property
    def described(self) -> str | None:
        """The arm of ATT, where the user has named it beside a reference."""
        s = self.settings
        named = s["reference"] and s["treated"] and "ATT" in s["estimands"]
        return (self.treated if self.several else s["treated"]) if named else None

    def _who(self) -> str:
        name, sizes = (
            self.settings["treatment"],
            {a: counted(n, "row") for a, n in self.arms.items()},
        )
        if self.settings["reference"]:
            arms = ", ".join(f"{arm} ({size})" for arm, size in sizes.items())
            att = f" ATT describes {self.described}." * bool(self.described)
            return f"Arms of {name}: {arms}. The reference is {self.control}.{att}"
        return (
            f"Treated: {name} = {self.treated} ({sizes[str(self.treated)]}). "
            f"Control: {name} = {self.control} ({sizes[self.control]})."
        )

    def heading(self) -> list[str]:
        s = self.settings
        estimator = "Hajek" if s["estimator"] == "hajek" else f"augmented ({s['family']})"
        lines = [
            f"Effect of {s['treatment']} on {s['outcome']}: {estimator} estimator, "
            f"{_EFFECTS[s['scale']]}, {100 * s['level']:g}% intervals",
            self._who(),
        ]
        if self.account.outcome_meaning:
            lines.append(f"Outcome: in {s['outcome']}, {self.account.outcome_meaning}.")
        if self.excluded:
            lines.append(
                "Left out: " + ", ".join(f"{n:,} {why}" for why, n in self.excluded.items()) + "."
            )
        if self.n_clusters:
            lines.append(
                f"Standard errors allow for {self.n_clusters:,} clusters of {s['cluster']}."
            )
        if s["sample_weights"]:
            lines.append(f"Rows are weighted by {s['sample_weights']}.")
        if s["propensity_scores"]:
            lines.append(
                f"Scores come from {s['propensity_scores']}, as the probability of {self.treated}, "
                "and are treated as known."
            )
        if s["scale"] != "difference":
            lines.append("se is the standard error of the logarithm.")
        return list(map(printable, lines))

    def formatted(self) -> pd.DataFrame:
        """`table` as text."""
        table = _with_digits(self.table, self.settings["scale"] != "difference")
        return table.assign(
            p_value=table["p_value"].map(_p), ess=table["ess"].map("{:,.1f}".format)
        )

    def formatted_means(self) -> pd.DataFrame:
        """`means` as text, by one method: the jackknife if it was used."""
        method = next(m for m in ("jack_skew", "jack", "sand") if m in set(self.means["method"]))
        return _with_digits(self.means[self.means["method"] == method], ratios=False)

    def formatted_tests(self) -> pd.DataFrame:
        tests = self.tests
        return tests.assign(
            statistic=tests["statistic"].map(number), p_value=tests["p_value"].map(_p)
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "": self.formatted(),
            f"Each arm's weighted {self.mean_noun}:": self.formatted_means(),
        }
        if self.several:
            tables["Wald tests that the arms do not differ:"] = self.formatted_tests()
        return tables

    def __repr__(self) -> str:
        notes = [textwrap.fill(f"Warning: {w}", 100, subsequent_indent="  ") for w in self.warnings]
        tables = [
            f"{title}\n{t.to_string(index=False)}".lstrip("\n")
            for title, t in self._tables().items()
        ]
        return "\n\n".join(filter(None, ["\n".join(self.heading()), *tables, "\n".join(notes)]))

    def _repr_html_(self) -> str:
        body = paragraphs(self.heading())
        body += "".join(paragraphs([k]) + t.to_html(index=False) for k, t in self._tables().items())
        body += paragraphs([f"Warning: {warning}" for warning in self.warnings])
        return as_cell(body)
