"""Table 1: the covariates by arm, before and after weighting."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from wate_dist import checks
from wate_dist.errors import counted, printable, unknown
from wate_dist.reporting import words
from wate_dist.reporting.description import Description
from wate_dist.reporting.formats import to_precision
from wate_dist.reporting.parts import Variable, trimmed_at
from wate_dist.tables import dates

INDENT = "\N{NO-BREAK SPACE}" * 3  # ordinary spaces would be lost in HTML and LaTeX


@dataclass(frozen=True)
class TableOne:
    text: pd.DataFrame  # its columns are (group, arm)
    caption: str
    footnote: str

    def flat(self) -> pd.DataFrame:
        names = [f"{group}: {name}" if group else name for group, name in self.text.columns]
        table = self.text.set_axis(names, axis=1)
        table.attrs = {"caption": self.caption, "footnote": self.footnote}
        return table


class _Rows:
    def __init__(self, design: Description, estimand: str) -> None:
        self._design, self._stages, self._arms = design, ("unweighted", estimand), list(design.arms)
        self.baseline = design.later_baseline.get()
        table = self.baseline.table
        keys = zip(table["estimand"], table["covariate"], table["arm"], strict=True)
        self._figures = dict(zip(keys, table.to_dict("records"), strict=True))

    def sizes(self) -> list[str]:
        design, keys = self._design, self._arms if self._design.several else ["control", "treated"]
        effective = design.effective_sizes.loc[self._stages[1], keys]
        counts = [f"{n:,}" for n in design.arms.values()]
        return [
            "Rows (effective, after weighting)",
            *counts,
            "",
            *map("{:,.1f}".format, effective),
            "",
        ]

    def _line(self, title: str, row: str, variable: Variable, median: bool) -> list[str]:
        line = [title]
        # Digits go by the spread before weighting, so that a row's cells are alike.
        spreads = [self._figures["unweighted", row, arm]["sd"] for arm in self._arms]
        spread = np.nan_to_num(spreads).max()
        show = partial(to_precision, error=spread * (10 if 5 <= spread < 10 else 1))
        place = (
            show
            if variable.kind != "date"
            else lambda day: dates.as_text(np.array([round(day)], float))[0]
        )
        for stage in self._stages:
            for arm in self._arms:
                own = self._figures[stage, row, arm]
                if math.isnan(own["mean"]):
                    line.append("-")
                elif variable.kind in ("binary", "category"):
                    line.append(f"{100 * own['mean']:.1f}")
                elif median:
                    line.append(f"{place(own['median'])} ({place(own['q1'])}, {place(own['q3'])})")
                else:
                    line.append(f"{place(own['mean'])} ({show(own['sd'])})")
            smd = self.baseline.smd.loc[row, stage]
            line.append(f"{smd:z.3f}" if math.isfinite(smd) else "-")
        return line

    def of(self, variable: Variable, median: bool) -> Iterator[list[str]]:
        title = printable(self._design.titles.get(variable.name, variable.name))
        blank = [""] * (len(self._arms) + 1)
        if variable.kind == "category":
            yield [f"{title}, %", *blank, *blank]
            for row, level in variable.rows.items():
                yield self._line(INDENT + level, row, variable, median)
        else:
            unit = "median (quartiles)" if median else "mean (SD)"
            unit = unit.replace("SD", "SD in days") if variable.kind == "date" else unit
            ones = " = 1" * (variable.name not in self._design.titles)
            title += f"{ones}, %" if variable.kind == "binary" else f", {unit}"
            yield self._line(title, next(iter(variable.rows)), variable, median)
        if any(variable.missing.values()):
            counts = [f"{variable.missing[arm]:,}" for arm in self._arms]
            yield [f"{INDENT}Missing, rows", *counts, "", *blank]


def _footnote(design: Description, gaps: bool) -> str:
    s = design.settings
    between = f"{words.arm(design, design.treated)} minus {words.arm(design, design.control)}"
    if design.several:
        between = "between the two arms furthest apart"
    parts = [
        f"SMD: the standardized mean difference, {between}. It is divided by the root of the mean "
        "of the arms' sample variances before weighting, for percentages too.",
        "The effective size is Kish's.",
    ]
    if s["sample_weights"]:
        parts.append(f"Both halves are weighted by {s['sample_weights']}.")
    if trimmed := design.excluded.get(reason := trimmed_at(s["trim"])):
        parts.append(f"Both halves leave out {counted(trimmed, 'row')} {reason}.")
    if design.imputation:
        parts.append(f"Figures are averages over {design.imputation.count} imputed tables.")
    if gaps:
        parts.append("Missing values that were not imputed are left out of their own row only.")
    return printable(" ".join(parts))


def table_one(design: Description, estimand: str, medians: object) -> TableOne:
    rows = _Rows(design, estimand)
    variables = rows.baseline.variables
    names = [variable.name for variable in variables]
    chosen = names * medians if isinstance(medians, bool) else checks.as_list(medians)
    for name in chosen:
        if name not in names:
            raise unknown("covariate in medians", name, names)
    lines = [rows.sizes(), *(line for v in variables for line in rows.of(v, v.name in chosen))]
    arms = [printable(words.arm(design, arm)) for arm in design.arms]
    groups = ("Before weighting", f"After {estimand} weighting")
    columns = [("", "Characteristic"), *((g, arm) for g in groups for arm in [*arms, "SMD"])]
    treatment = design.titles.get(design.settings["treatment"], design.settings["treatment"])
    imputed = design.imputation.imputed if design.imputation else {}
    return TableOne(
        pd.DataFrame(lines, columns=pd.MultiIndex.from_tuples(columns)),
        printable(f"Characteristics by {treatment}, before and after {estimand} weighting."),
        _footnote(design, any(any(v.missing.values()) for v in variables if v.name not in imputed)),
    )
