"""A result as it is printed."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.errors import counted, listing, printable
from wate_dist.results.data import ResultData
from wate_dist.results.labels import fixed, number, to_precision


def _p(value: float) -> str:
    return "<0.0001" if value < 1e-4 else fixed(value, 4)


def keys_as_text(table: pd.DataFrame) -> pd.DataFrame:
    if "time" in table:
        table = table.assign(time=["" if np.isnan(t) else f"{t:.15g}" for t in table["time"]])
    return table.fillna({"subgroup": ""}).drop(columns="dose", errors="ignore")  # arm says it


def _with_digits(table: pd.DataFrame, ratios: pd.Series | bool) -> pd.DataFrame:
    """Estimates as text, with the digits that a measure's smallest standard error calls for."""
    se, measure = table["se"].where(table["se"] > 0), table.get("measure", np.zeros(len(table)))
    least = (se * np.where(ratios, table["estimate"], 1)).groupby(measure).transform("min")
    texts = {"se": list(map(to_precision, table["se"], se.groupby(measure).transform("min")))}
    for column in ("estimate", "ci_low", "ci_high"):
        errors = np.where(ratios, np.minimum(least, 10 * table[column]), least)  # no ratio is 0.0
        texts[column] = list(map(to_precision, table[column], errors))
    return keys_as_text(table.assign(**texts))


class Printed:
    def __init__(self, result: Any) -> None:
        self._result, self._narrative = result, result.narrative
        self._several = len(result.arms) > 2

    def _title(self) -> str:
        result, treatment = self._result, self._result.labels.treatment
        if not (outcome := self._narrative.outcome):
            return f"Weights for {treatment}, made without any outcome"
        return f"Effect of {treatment} on {outcome.title}, {100 * result.level:g}% intervals"

    def _arms(self) -> str:
        result, name = self._result, self._result.labels.treatment
        sizes = {arm: counted(size, "row") for arm, size in result.arms.items()}
        if result.labels.of_doses:
            nearest = ", ".join(f"{dose} ({size})" for dose, size in sizes.items())
            return f"Doses of {name}, each with the rows nearest to it: {nearest}."
        if not self._narrative.by_label:
            return (
                f"Treated: {name} = {result.treated} ({sizes[result.treated]}). "
                f"Control: {name} = {result.control} ({sizes[result.control]})."
            )
        arms = ", ".join(f"{arm} ({size})" for arm, size in sizes.items())
        focal = f" ATT describes {arm}." if (arm := self._narrative.focal_arm) else ""
        return f"Arms of {name}: {arms}. The reference is {result.control}.{focal}"

    def _outcome(self) -> Iterator[str]:
        """What its values mean, and how many had the event."""
        result, outcome = self._result, self._narrative.outcome
        first, *others = (outcome.printed if outcome else []) or [""]
        if getattr(result, "events", None):
            parts, name = result.subgroups.values() or [result], result.labels.treatment
            counts = {
                arm: sum(part.events.get(arm, 0) for part in parts if part.events)
                for arm in result.arms
            }
            events = (f"{count:,} where {name} = {arm}" for arm, count in counts.items())
            first = f"{first} Events: {listing(events, 20)}.".strip()
        yield from filter(None, [first, *others])

    def _counts(self) -> Iterator[str]:
        result = self._result
        if result.excluded:
            yield f"Left out: {', '.join(f'{n:,} {why}' for why, n in result.excluded.items())}."
        if result.subgroups:
            sizes = (
                f"{k} ({counted(sum(v.arms.values()), 'row')})" for k, v in result.subgroups.items()
            )
            yield f"Subgroups of {result.by}, each with its own models: {listing(sizes, 50)}."

    def _how(self) -> Iterator[str]:
        result = self._result
        if imputation := result.imputation:
            source = "that the table holds" if imputation.supplied else "from chained equations"
            filled = listing(f"{name} ({n:,})" for name, n in imputation.imputed.items())
            yield f"Pooled over {imputation.count} imputed data sets {source}."
            yield from [f"Values imputed: {filled}."] if filled else []
        if learning := result.learning:
            names = " and ".join(f"{name} for the {role}" for role, name in learning.names.items())
            yield (
                f"Learners: {names}, cross-fitted in {counted(learning.repeats, 'split')} of "
                f"{learning.folds} folds. Scores clipped: {learning.clipped:,.0f}."
            )
        if ratios := [each for each in getattr(result, "measures", ()) if each.logarithmic]:
            start = "se" if len(ratios) == len(result.measures) else f"For a {ratios[0].effect}, se"
            yield f"{start} is the standard error of the logarithm."

    def heading(self) -> list[str]:
        lines = [self._title(), self._arms(), *self._outcome(), *self._counts(), *self._how()]
        lines += self._narrative.printed
        return list(map(printable, lines))

    def weights(self) -> pd.DataFrame:
        sizes, shares = self._result.effective_sizes.stack(), self._result.largest_shares.stack()
        columns = {
            "effective size": sizes.map("{:,.1f}".format),
            "largest weight, % of the arm's": shares.map(lambda share: number(100 * share, 2)),
        }
        return pd.DataFrame(columns).rename_axis(["estimand", "arm"]).reset_index()

    def coefficients(self) -> pd.DataFrame:
        table = self._result.coefficients
        return table.assign(
            **{key: table[key].map(number) for key in ("coefficient", "odds_ratio")}
        )

    def ratios(self, table: pd.DataFrame) -> pd.Series:
        """Which of these rows of `table` are ratios."""
        names = [each.name or "" for each in self._result.measures if each.logarithmic]
        return table.get("measure", pd.Series("", table.index)).isin(names)

    def effects(self, table: pd.DataFrame | None = None) -> pd.DataFrame:
        table = self._result.table if table is None else table
        table = _with_digits(table, self.ratios(table)).assign(p_value=table["p_value"].map(_p))
        if "ess" in table:
            table["ess"] = [f"{size:,.1f}" if size > 0 else "-" for size in table["ess"]]
        return table

    def _beside(self) -> dict[str, pd.DataFrame | None]:
        result = self._result
        plain = None if self._narrative.is_weighted else result.unadjusted
        return {"Without covariates:": plain, "From each source:": result.sources}

    def means(self) -> pd.DataFrame:
        means = self._result.means
        return _with_digits(means[means["method"] == self._narrative.means_source], ratios=False)

    def tests(self) -> pd.DataFrame:
        """Those that say more than `table`: of several arms, and of subgroups."""
        tests = self._result.tests
        tests = keys_as_text(tests[(tests["test"] != "arms") | self._several])
        tests = tests if self._several else tests.drop(columns="subgroup", errors="ignore")
        return tests.assign(
            statistic=tests["statistic"].map(number), p_value=tests["p_value"].map(_p)
        )

    def _of_design(self) -> dict[str, pd.DataFrame]:
        where = ", in the subgroup where each is largest" if self._result.subgroups else ""
        balance = self._result.balance.map(lambda value: fixed(round(value, 3) + 0.0, 3))
        return {
            f"Standardized mean differences{where}:": balance.reset_index(),
            "Weights:": self.weights(),
            "The propensity score model:": self.coefficients(),
        }

    def _of_effects(self) -> dict[str, pd.DataFrame]:
        tables, tested = {"": self.effects()}, ["arms"] if self._several else []
        if overall := self._result.overall:
            tables = {"Overall:": Printed(overall).effects(), "In each subgroup:": self.effects()}
            tested.append("subgroups")
        for title, table in self._beside().items():
            if table is not None:
                tables[title] = self.effects(table)
        tested += ["sources"] if self._result.sources is not None else []
        noun = self._narrative.outcome.noun
        of_each = (
            f"The {noun} at each dose"
            if self._result.labels.of_doses
            else f"Each arm's weighted {noun}"
        )
        tables[f"{of_each}:"] = self.means()
        if (terms := self._result.modification) is not None:
            digits = _with_digits(terms.assign(measure=terms["term"]), False).drop(
                columns="measure"
            )
            tables["How the effect varies:"] = digits.assign(p_value=terms["p_value"].map(_p))
            tested.append("effects at different values of the modifiers")
        tables[f"Wald tests that the {' or '.join(tested)} do not differ:"] = self.tests()
        return tables

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = self._of_effects() if isinstance(self._result, ResultData) else self._of_design()
        return {title: table for title, table in tables.items() if len(table)}

    def __str__(self) -> str:
        warnings = (f"Warning: {text}" for text in self._result.warnings)
        notes = "\n".join(textwrap.fill(text, 100, subsequent_indent="  ") for text in warnings)
        tables = [f"{k}\n{v.to_string(index=False)}".lstrip("\n") for k, v in self.tables().items()]
        return "\n\n".join(filter(None, ["\n".join(self.heading()), *tables, notes]))
