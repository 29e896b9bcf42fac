"""The negative controls against the null, and the calibrated intervals."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy.special import ndtri

from wate_dist.errors import counted, printable
from wate_dist.references import Reference
from wate_dist.reporting import numbers, style
from wate_dist.reporting.forest import Forest, ForestRow, ratio_ticks
from wate_dist.reporting.paper.paper import Paper
from wate_dist.reporting.render.table import ReportTable
from wate_dist.results.description import Measure, Sentence
from wate_dist.results.labels import capitalized, quoted, series
from wate_dist.results.negative_controls import FEWEST_CONTROLS, estimated

CALIBRATION = Reference(
    "Schuemie MJ, Ryan PB, DuMouchel W, Suchard MA, Madigan D",
    "Interpreting observational studies: why empirical calibration is needed to correct p-values",
    "Stat Med. 2014;33(2):209-218",
)
_MOST_ROWS = 25  # of a forest plot; more controls are drawn against their standard errors
_LIMITS = ("estimate", "ci_low", "ci_high")
ASSUMPTION = (
    "Calibration assumes that the treatment affects no negative control, and that an outcome's "
    "bias is one more independent draw from the distribution of theirs."
)


class Plot(NamedTuple):
    size: tuple[float, float]
    paint: Callable[[Axes], None]
    caption: str


def _measure(is_ratio: bool) -> Measure:
    return Measure(noun="", heading="", scale="ratio" if is_ratio else "difference", bounds=None)


def _cell(row: dict[str, Any], prefix: str = "") -> str:
    figures = {name: row[prefix + name] for name in _LIMITS} | {"se": row["se"]}
    return str(numbers.effect_figures(figures, _measure(row["is_ratio"])))


class Controls:
    def __init__(self, paper: Paper) -> None:
        self._paper, results = paper, paper.results
        self.effects, self.errors = results.negative_controls, results.systematic_error
        self._usable = estimated(self.effects)

    def _label(self, row: dict[str, Any]) -> str:
        lead, name = self._paper.lead, printable(row["analysis"])
        pair = f"{lead.labels.arm(row['arm'])} vs {lead.labels.arm(row['versus'])}"
        return f"{name}: {pair}" if lead.several else name

    def methods(self) -> Iterator[Sentence]:
        if len(self.errors):
            yield Sentence(
                "We took the controls' biases as normally distributed, and estimated the mean and "
                "standard deviation by maximum likelihood, given each control's standard error.",
                (CALIBRATION,),
            )
            yield Sentence(
                "For a calibrated interval we subtracted that mean from the estimate, on the "
                "logarithmic scale for a ratio, and added the variance of the bias and that of its "
                "estimated mean to the estimate's own."
            )
            yield Sentence(ASSUMPTION)

    def sentences(self) -> Iterator[str]:
        usable, level = self._usable, self._paper.lead.level
        if usable.empty:
            yield "No negative control could be estimated or shown."
            return
        count = counted(len(usable), "negative control")
        if self._paper.lead.several:
            count = f"{len(usable):,} comparisons of negative controls"
        excluding = int(usable["excludes_null"].sum())
        yield (
            f"Of {count}, {excluding or 'none'} had a {100 * level:g}% confidence interval that "
            f"excluded no effect, where {(1 - usable['level']).sum():.2g} would be expected by "
            "chance."
        )
        if lacking := len(self._paper.of_role("negative_control")) - usable["analysis"].nunique():
            yield f"Another {lacking:,} could not be estimated or shown."

    def calibrations(self, most: int) -> Iterator[str]:
        lead, results = self._paper.lead, self._paper.results
        primary, table = (
            results.parts[0].name,
            results.calibrated.dropna(subset="calibrated_estimate"),
        )
        if len(table) and primary not in set(table["analysis"]):
            yield "Too few controls had the primary outcome's kind of effect to calibrate it."
        for row in table.head(most).to_dict("records"):
            figures = _cell(row, "calibrated_").replace("(", f"({100 * row['level']:g}% CI, ")
            what = f"the {row['effect']} for {quoted(printable(row['analysis']))}"
            if row["analysis"] == primary:
                what = f"the primary outcome's {row['effect']}"
            pair = (
                f", {lead.labels.arm(row['arm'])} vs {lead.labels.arm(row['versus'])},"
                if lead.several
                else ""
            )
            yield f"After calibration, {what}{pair} was {figures}."

    def tables(self) -> Iterator[ReportTable]:
        head = f"Estimate ({100 * self._paper.lead.level:g}% CI)"
        lines = [
            [
                self._label(row),
                capitalized(row["effect"]),
                _cell(row),
                numbers.p_value(row["p_value"]),
            ]
            for row in self.effects.to_dict("records")
        ]
        failed = (part for part in self._paper.of_role("negative_control") if not part.result)
        lines += ([printable(part.name), "", "No estimate", ""] for part in failed)
        text = pd.DataFrame(lines, columns=["Negative control", "Effect", head, "P value"])
        note = (
            ""
            if len(self.errors)
            else f"Calibration needs {FEWEST_CONTROLS} controls with the same kind of effect."
        )
        yield ReportTable(
            "negative_controls", "The negative controls.", self.effects, text, 2, note
        )
        if len(table := self._paper.results.calibrated):
            lines = [
                [
                    self._label(row),
                    capitalized(row["effect"]),
                    _cell(row),
                    _cell(row, "calibrated_"),
                    numbers.p_value(row["calibrated_p_value"]),
                ]
                for row in table.to_dict("records")
            ]
            heads = ["Outcome", "Effect", head, f"Calibrated {head[0].lower()}{head[1:]}"]
            text = pd.DataFrame(lines, columns=[*heads, "Calibrated P value"])
            caption = (
                "The outcomes' effects, before and after calibration by the negative controls."
            )
            yield ReportTable("calibrated", caption, table, text, 2, self._about_errors())

    def _about_errors(self) -> str:
        notes = [
            f"Across {row['controls']:,} controls, the bias of the {row['effect']} had a mean of "
            f"{row['mean']:z.3g} and a standard deviation of {row['sd']:.3g}"
            f"{' on the logarithmic scale' if 'ratio' in row['effect'] else ''}."
            for row in self.errors.to_dict("records")
        ]
        return " ".join([*notes, ASSUMPTION])

    def _drawn(self) -> pd.DataFrame:
        """Ratios share an axis. Failing those, the commonest kind of difference is drawn."""
        if (usable := self._usable)["is_ratio"].any():
            return usable[usable["is_ratio"]]
        return usable[usable["unit"] == usable["unit"].mode().iloc[0]]

    def plot(self) -> Plot | None:
        if self._usable.empty:
            return None
        drawn = self._drawn()
        axis = style.wrapped(capitalized(series(list(drawn["effect"].unique()), "or")), 44)
        caption = "The effects on the negative controls, which should be none."
        if len(drawn) < len(self._usable):
            caption += " Those on another scale are in the table only."
        if len(drawn) > _MOST_ROWS:
            caption += (
                " Outside the dashed lines, a control's confidence interval excludes no effect."
            )
            return Plot((style.WIDTH, 3.8), functools.partial(_funnel, drawn, axis), caption)
        records = (row | {"method": ""} for row in drawn.to_dict("records"))
        rows = [ForestRow(self._label(row), 0, figures=row, cell=_cell(row)) for row in records]
        first = self._paper.lead.labels.group(drawn["arm"].iloc[0])
        first = "the first group" if self._paper.lead.several else first
        left, right = (style.wrapped(f"{side} in {first}", 24) for side in ("Lower", "Higher"))
        heads = "", "", f"Estimate\n({100 * self._paper.lead.level:g}% CI)"
        forest = Forest(rows, _measure(drawn["is_ratio"].all()), heads, axis, (left, right))
        return Plot(forest.size(), forest.paint, caption)


def _funnel(drawn: pd.DataFrame, axis: str, ax: Axes) -> None:
    is_ratio, se = drawn["is_ratio"].all(), np.array([0, 1.1 * drawn["se"].max()])
    for side in (-1, 1):
        edge = side * ndtri(0.5 + drawn["level"].iloc[0] / 2) * se
        ax.plot(np.exp(edge) if is_ratio else edge, se, **style.GUIDE)
    for excludes, label in ((False, "Includes no effect"), (True, "Excludes no effect")):
        own, fill = drawn[drawn["excludes_null"] == excludes], "black" if excludes else "white"
        ax.plot(own["estimate"], own["se"], "o", color="black", mfc=fill, markersize=4, label=label)
    if is_ratio:
        ticks = ratio_ticks(*ax.dataLim.intervalx)
        ax.set(xscale="log", xticks=ticks, xlim=(ticks[0], ticks[-1]))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.axvline(int(is_ratio), color="0.7", linewidth=0.8, zorder=0)
    ax.set(ylim=se, ylabel="Standard error" + " of the logarithm" * bool(is_ratio))
    ax.set_xlabel(axis, parse_math=False)
    style.legend(ax, *ax.get_legend_handles_labels(), columns=2)
