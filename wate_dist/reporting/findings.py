"""An analysis in aggregate: all that is printed or reported, and no row of the data."""

import html
import textwrap
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wate_dist.errors import counted, printable
from wate_dist.reporting.formats import fixed, to_precision

_EFFECTS = {"difference": "differences", "ratio": "ratios", "odds_ratio": "odds ratios"}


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
    table: pd.DataFrame  # estimand, method, estimate, se, ci_low, ci_high, p_value, ess, status
    balance: pd.DataFrame  # standardized mean differences: unweighted, then by estimand
    effective_sizes: pd.DataFrame  # by estimand and arm
    score_counts: dict[str, list[int]]  # by arm, in equal bins from 0 to 1
    treated: str
    control: str
    n_treated: int
    n_control: int
    n_clusters: int | None
    excluded: dict[str, int]  # rows left out, by reason
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    account: Account

    def heading(self) -> list[str]:
        s = self.settings
        estimator = "Hajek" if s["estimator"] == "hajek" else f"augmented ({s['family']})"
        lines = [
            f"Effect of {s['treatment']} on {s['outcome']}: {estimator} estimator, "
            f"{_EFFECTS[s['scale']]}, {100 * s['level']:g}% intervals",
            f"Treated: {s['treatment']} = {self.treated} ({counted(self.n_treated, 'row')}). "
            f"Control: {s['treatment']} = {self.control} ({counted(self.n_control, 'row')}).",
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
            lines.append(f"Scores come from {s['propensity_scores']}, and are treated as known.")
        if s["scale"] != "difference":
            lines.append("se is the standard error of the logarithm.")
        return list(map(printable, lines))

    def formatted(self) -> pd.DataFrame:
        """`table` as text, with the digits that the smallest standard error calls for."""
        table = self.table.copy()
        ratios = self.settings["scale"] != "difference"
        error = (table["se"] * (table["estimate"] if ratios else 1)).min()
        for column in ("estimate", "ci_low", "ci_high"):
            table[column] = table[column].map(lambda value: to_precision(value, error))
        table["se"] = [to_precision(se, table["se"].min()) for se in table["se"]]
        table["p_value"] = table["p_value"].map(lambda p: "<0.0001" if p < 1e-4 else fixed(p, 4))
        table["ess"] = table["ess"].map("{:,.1f}".format)
        return table

    def __repr__(self) -> str:
        notes = [textwrap.fill(f"Warning: {w}", 100, subsequent_indent="  ") for w in self.warnings]
        blocks = [
            "\n".join(self.heading()),
            self.formatted().to_string(index=False),
            "\n".join(notes),
        ]
        return "\n\n".join(filter(None, blocks))

    def _repr_html_(self) -> str:
        def paragraphs(lines: list[str]) -> str:
            return "".join(f"<p>{html.escape(line)}</p>" for line in lines)

        body = paragraphs(self.heading()) + self.formatted().to_html(index=False)
        body += paragraphs([f"Warning: {warning}" for warning in self.warnings])
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
