"""Who was compared, and how alike weighting made them: all that needs no outcome."""

import textwrap
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from wate_dist import checks
from wate_dist.errors import counted, listing, printable
from wate_dist.reporting.formats import as_cell, fixed, number, paragraphs
from wate_dist.reporting.parts import Account, Baseline, Imputation, Learning
from wate_dist.stats.caching import Later


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Description:
    """In aggregate: it holds no row of the data.

    Attributes:
        balance: Standardized mean differences, unweighted and for each estimand.
        effective_sizes: Kish's effective sample size, by estimand and arm.
        largest_shares: By estimand and arm, the share of the weight that the largest row has.
        score_counts: By arm, its scores counted in equal bins from 0 to 1.
        outside_score_counts: With several arms, the same for each arm's score in the other rows.
        arms: The number of rows in each arm, from the reference on.
        treated, n_treated: The treated arm's label and rows. Among several arms, ATT's.
        control, n_control: The same for the control, or the reference.
        n_clusters: The number of clusters, if there are any.
        excluded: The number of rows left out, by reason.
        settings: The settings as they were applied.
        warnings: The warnings, as text.
        titles: Variable labels, by column.
        learning: With `learner`, the losses, stack weights, calibration, clipping and splits.
        imputation: After imputing, what was filled, and the fraction of missing information.
        subgroups: With `by`, the result of each subgroup that could be estimated.
        overall: With `by`, the result for all rows together.
    """

    balance: pd.DataFrame
    effective_sizes: pd.DataFrame
    largest_shares: pd.DataFrame
    score_counts: dict[str, list[int]]
    outside_score_counts: dict[str, list[int]]
    arms: dict[str, int]
    treated: str | None
    control: str
    n_treated: int | None
    n_control: int
    n_clusters: int | None
    excluded: dict[str, int]
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    account: Account
    titles: dict[str, str]
    learning: Learning | None
    imputation: Imputation | None
    later_baseline: Later[Baseline]
    later_coefficients: Later[pd.DataFrame]
    subgroups: dict[str, Self]
    overall: Self | None

    @property
    def baseline(self) -> pd.DataFrame:
        """By estimand, covariate and arm: mean, sd, median, q1 and q3."""
        return self.later_baseline.get().table

    @property
    def variance_ratios(self) -> pd.DataFrame:
        """Treated over control; among several arms, the largest variance over the smallest."""
        return self.later_baseline.get().variance_ratios

    @property
    def ks(self) -> pd.DataFrame:
        """The largest gap between two arms' weighted distributions."""
        return self.later_baseline.get().ks

    @property
    def coefficients(self) -> pd.DataFrame:
        """The score model's, in the covariates' own units. Empty if none was fitted."""
        return self.later_coefficients.get()

    def estimand(self, name: str | None) -> str:
        """The estimand that `name` spells; the first, if none is named."""
        names = self.settings["estimands"]
        return names[0] if name is None else checks.choice("estimand", name, names)

    def table_one(self, estimand: str | None = None, medians: object = None) -> pd.DataFrame:
        """The covariates by arm, before and after weighting, as text.

        Args:
            estimand: The first, unless named.
            medians: Covariates to show as median (quartiles), or True for all that are numbers.
        """
        from wate_dist.reporting.table_one import table_one

        medians = self.settings["medians"] if medians is None else medians
        return table_one(self.overall or self, self.estimand(estimand), medians).flat()

    @property
    def several(self) -> bool:
        return len(self.arms) > 2

    @property
    def described(self) -> str | None:
        """The arm of ATT, where the user has named it beside a reference."""
        s = self.settings
        named = s["reference"] and s["treated"] and "ATT" in s["estimands"]
        return (self.treated if self.several else s["treated"]) if named else None

    def _title(self) -> str:
        return f"Weights for {self.settings['treatment']}, made without any outcome"

    def _who(self) -> list[str]:
        name = self.settings["treatment"]
        sizes = {arm: counted(n, "row") for arm, n in self.arms.items()}
        if self.settings["reference"]:
            arms = ", ".join(f"{arm} ({size})" for arm, size in sizes.items())
            att = f" ATT describes {self.described}." * bool(self.described)
            return [f"Arms of {name}: {arms}. The reference is {self.control}.{att}"]
        return [
            f"Treated: {name} = {self.treated} ({sizes[str(self.treated)]}). "
            f"Control: {name} = {self.control} ({sizes[self.control]})."
        ]

    def _how(self) -> list[str]:
        s, lines = self.settings, []
        if self.excluded:
            reasons = ", ".join(f"{n:,} {why}" for why, n in self.excluded.items())
            lines.append(f"Left out: {reasons}.")
        if self.subgroups:
            sizes = (
                f"{k} ({counted(sum(v.arms.values()), 'row')})" for k, v in self.subgroups.items()
            )
            lines.append(f"Subgroups of {s['by']}, each with its own models: {listing(sizes, 50)}.")
        if imputation := self.imputation:
            gaps = listing(f"{name} ({n:,})" for name, n in imputation.imputed.items())
            source = (
                f"from {s['imputation_column']}" if imputation.supplied else "by chained equations"
            )
            filled = f", which fill gaps in {gaps}" * bool(gaps)
            lines.append(f"Pooled over {imputation.count} imputations {source}{filled}.")
        if learning := self.learning:
            names = " and ".join(f"{name} for the {role}" for role, name in learning.names.items())
            lines.append(
                f"Learners: {names}, cross-fitted in {counted(learning.repeats, 'split')} of "
                f"{learning.folds} folds. Scores clipped: {learning.clipped:,.0f}."
            )
        if s["sample_weights"]:
            lines.append(f"Rows are weighted by {s['sample_weights']}.")
        if s["propensity_scores"]:
            lines.append(
                f"Scores come from {s['propensity_scores']}, as the probability of {self.treated}, "
                "and are treated as known."
            )
        return lines

    def heading(self) -> list[str]:
        return list(map(printable, [self._title(), *self._who(), *self._how()]))

    def formatted_weights(self) -> pd.DataFrame:
        """For each estimand and arm: the effective size, and the largest weight."""
        sizes, shares = self.effective_sizes.stack(), self.largest_shares.stack()
        columns = {
            "effective size": sizes.map("{:,.1f}".format),
            "largest weight, % of the arm's": shares.map(lambda share: number(100 * share, 2)),
        }
        return pd.DataFrame(columns).rename_axis(["estimand", "arm"]).reset_index()

    def formatted_coefficients(self) -> pd.DataFrame:
        table = self.coefficients
        return table.assign(
            **{key: table[key].map(number) for key in ("coefficient", "odds_ratio")}
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        where = ", in the subgroup where each is largest" * bool(self.subgroups)
        balance = self.balance.map(lambda value: fixed(round(value, 3) + 0.0, 3)).reset_index()
        tables = {f"Standardized mean differences{where}:": balance}
        tables["Weights:"] = self.formatted_weights()
        if len(self.coefficients):
            tables["The score model:"] = self.formatted_coefficients()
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
        return as_cell(body + paragraphs([f"Warning: {warning}" for warning in self.warnings]))
