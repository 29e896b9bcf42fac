"""Weighted curves with pointwise bands and numbers at risk, and their tables."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wate_dist.reporting import style
from wate_dist.reporting.analysis.effects import arms_as_shown, confidence
from wate_dist.reporting.render.table import ReportTable
from wate_dist.results.data import ResultData
from wate_dist.results.labels import number
from wate_dist.results.records import Curves

# With the colours, these keep the arms apart in grey too.
_DASHES = ("--", "-", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_FEW_AT_RISK = 10
_MOST_BANDS, _LINE, _NAME_LETTERS = 6, 12, 22  # arms; points


def _names(result: ResultData) -> dict[str, str]:
    return {
        arm: style.wrapped(result.labels.arm(arm), _NAME_LETTERS) for arm in arms_as_shown(result)
    }


def size(result: ResultData, **_: object) -> tuple[float, float]:
    lines = sum(style.lines_in([name]) for name in _names(result).values())
    return style.WIDTH + 0.6, 3.7 + 0.27 * lines


def _numbers_at_risk(result: ResultData, record: Curves, table: pd.DataFrame, ax: Axes) -> None:
    counts = table.set_index(["arm", "time"])["at_risk"]
    points = 9 if counts.max() < 100_000 else 7
    indent = -8 - 0.3 * points * len(f"{counts.max():,}")
    top = -26 - _LINE * style.lines_in([ax.get_xlabel()])

    def write(text: str, x: float, line: int, shift: float = 0, **look: Any) -> None:
        usual: dict[str, Any] = {"ha": "center", "va": "top", "size": points, "parse_math": False}
        usual |= {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        look = usual | look
        ax.annotate(text, (x, 0), (shift, top - _LINE * line), annotation_clip=False, **look)

    start = record.axis.grid[0]
    write("No. at risk", start, 0, indent, ha="right", weight="bold")
    line = 1
    for arm, name in _names(result).items():
        write(
            name,
            start,
            line,
            indent,
            ha="right",
            color=style.arm_colour(list(result.arms).index(arm)),
        )
        for time in ax.get_xticks():
            write(result.labels.number(counts.get((arm, time), 0)), time, line)
        line += style.lines_in([name])


def _while_enough_remain(table: pd.DataFrame, record: Curves) -> pd.DataFrame:
    """A curve's tail rests on a few patients. It goes on to the last horizon all the same."""
    at_risk = table.pivot(index="time", columns="arm", values="at_risk").fillna(0).min(axis=1)
    enough = at_risk.index[at_risk >= _FEW_AT_RISK]
    return table[table["time"] <= max([*enough, *record.horizons], default=np.inf)]


def curves(result: ResultData, ax: Axes, estimand: str, kind: str, on_grid: bool = False) -> None:
    """With `on_grid`, as in a report, no step falls at any patient's own time."""
    record = result.record(Curves)
    assert record
    table, handles = result.curves[result.curves["estimand"] == estimand], []
    start = record.axis.grid[0]
    if on_grid:
        table = _while_enough_remain(table[table["time"].isin(record.events_by.index)], record)
    # Between the few times that may then be shown, a line is nearer the truth than a step.
    step: Any = None if result.labels.smallest_cell else "post"
    for arm in arms_as_shown(result):
        position = list(result.arms).index(arm)
        own, colour = table[table["arm"] == arm].dropna(subset="risk"), style.arm_colour(position)
        time = np.append(start, own["time"])
        risks = np.vstack([np.zeros(3), own[["risk", "ci_low", "ci_high"]].to_numpy()]).T
        line, low, high = risks if kind == "risk" else 1 - risks
        if len(result.arms) <= _MOST_BANDS:
            ax.fill_between(time, low, high, step=step, color=colour, alpha=0.15, linewidth=0)
        dashes = _DASHES[position % len(_DASHES)]
        look: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1.4}
        handles += ax.plot(time, line, drawstyle="steps-post" if step else "default", **look)
    top = 1 if kind == "survival" else min(1, max(ax.get_ylim()[1], 0.01))
    ax.set(
        xlim=(start, start + (1.02 * (np.max([start, *table["time"]]) - start) or 1)),
        ylim=(0, top * 1.003),
    )
    ax.set_xticks(record.axis.ticks[record.axis.ticks <= ax.get_xlim()[1]])
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.10g}%")
    ax.set_xlabel(style.wrapped(record.time_label, 50), parse_math=False)
    risk = "Cumulative incidence" if record.competing else "Risk"
    label = f"{risk} of {record.event_label}" if kind == "risk" else f"Free of {record.event_label}"
    ax.set_ylabel(style.wrapped(label, 32), parse_math=False)
    style.legend(ax, handles, [result.labels.arm(arm) for arm in arms_as_shown(result)], columns=2)
    _numbers_at_risk(result, record, table, ax)


def _time(value: float, unknown: str = "Not reached") -> str:
    if np.isnan(value):
        return unknown
    return f"{value:,.0f}" if value >= 100 or value % 1 == 0 else number(value)


def medians_table(result: ResultData, record: Curves) -> ReportTable:
    estimand, data = result.estimand(None), result.median_times
    own = data[data["estimand"] == estimand].set_index("arm").loc[arms_as_shown(result)]
    cells = []
    for row in own.itertuples():
        unknown = record.without_median[row.Index]
        low, high = (_time(limit, unknown.lower()) for limit in (row.ci_low, row.ci_high))
        interval = f" ({low} to {high})" if np.isfinite(row.ci_low) else ""
        cells.append(_time(row.median, unknown) + interval)
    head = f"Median{f', {record.time_unit}' if record.time_unit else ''} ({confidence(result)})"
    text = pd.DataFrame({"Group": map(result.labels.arm, own.index), head: cells})
    weighting = result.narrative.adjustments[estimand]
    caption = f"The median time to {record.event_label}, after {weighting}."
    note = (
        "A median is the first time at which the risk reaches one half. Its confidence limits are "
        "the times at which the pointwise log-log band does."
    )
    return ReportTable("median_times", caption, data, text, 1, note)


def follow_up_table(result: ResultData, record: Curves) -> ReportTable:
    unit = f", {record.time_unit}" if record.time_unit else ""
    heads = {
        "rows": "No.",
        "events": "Events",
        "competing": "Competing events",
        "censored": "Censored",
        "total_time": f"Total follow-up{unit}",
        "median_follow_up": f"Median follow-up{unit}",
    }
    table = record.follow_up.loc[arms_as_shown(result)]
    counts = {name: table[name].map(result.labels.number) for name in list(heads)[:4]}
    shown = table.map(_time).assign(**counts).drop(columns=[] if record.competing else "competing")
    text = shown.rename(index=result.labels.arm, columns=heads).rename_axis("Group")
    note = "The median follow-up is by the reverse Kaplan-Meier method."
    caption = f"Events and follow-up{', before weighting' if result.narrative.is_weighted else ''}."
    return ReportTable(
        "follow_up", caption, record.follow_up.reset_index(), text.reset_index(), 1, note
    )
