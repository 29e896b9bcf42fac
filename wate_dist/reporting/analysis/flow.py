"""The flow of patients from the table to the arms, as a chart and as a table."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from wate_dist.reporting import style
from wate_dist.reporting.analysis.effects import arms_as_shown
from wate_dist.reporting.render.table import INDENT, ReportTable
from wate_dist.results.data import WeighingData
from wate_dist.results.labels import capitalized

_WIDTH, _LINE = 6.4, 0.17  # inches
_SPINE, _ASIDE = 1.5, 3.1  # where the main boxes are centred, and where the others begin
_BOX = {"boxstyle": "square,pad=0.45", "facecolor": "white", "edgecolor": "black", "linewidth": 0.8}
_MOST_ARM_BOXES = 4


def flow_table(result: WeighingData) -> ReportTable:
    labels, reasons = result.labels, result.narrative.exclusions
    analysed = sum(result.arms.values())
    steps = [("In the data", analysed + sum(result.excluded.values()))]
    steps += [(f"{INDENT}Left out, {reasons[why]}", n) for why, n in result.excluded.items()]
    steps.append(("Analysed", analysed))
    steps += [(INDENT + labels.arm(arm), result.arms[arm]) for arm in arms_as_shown(result)]
    flow = pd.DataFrame(steps, columns=["", "rows"])
    text = pd.DataFrame({"Stage": flow[""], "No.": flow["rows"].map(labels.number)})
    note = "Counts are averages over the imputed data sets." if result.imputation else ""
    caption = f"The {labels.unit}, from the data to the analysis."
    return ReportTable("flow", caption, flow, text, 1, note)


def _boxes(result: WeighingData) -> list[tuple[bool, str]]:
    """From the top: whether each box is an exclusion, and its text."""
    words, named, flow = result.narrative.exclusions, result.narrative.criteria, result.flow
    first = f"{capitalized(result.labels.unit)} in the data"
    stages, boxes = [first, *(named.get(why, "Remaining") for why in result.steps())], []
    for why, stage, row in zip([None, *result.steps()], stages, flow.itertuples(), strict=True):
        if why:
            reason = f"Excluded ({result.labels.size(row.excluded)}): those {words[why]}"
            boxes.append((True, style.wrapped(reason, 42)))
        is_last = row.Index == len(flow) - 1
        stage = "Analysed" if is_last and why and why not in named else stage
        boxes.append((False, f"{style.wrapped(stage, 34)}\n{result.labels.size(row.remaining)}"))
    return boxes


def _arm_boxes(result: WeighingData) -> list[str]:
    sizes = {
        result.labels.arm(arm): result.labels.size(result.arms[arm])
        for arm in arms_as_shown(result)
    }
    if len(sizes) > _MOST_ARM_BOXES:
        return ["\n".join(style.wrapped(f"{arm}: {size}", 34) for arm, size in sizes.items())]
    return [
        f"{style.wrapped(arm, 64 // max(len(sizes), 3))}\n{size}" for arm, size in sizes.items()
    ]


def _height(text: str) -> float:
    return _LINE * style.lines_in([text]) + 0.17


def size(result: WeighingData) -> tuple[float, float]:
    boxes = sum(_height(text) for _, text in _boxes(result))
    return _WIDTH, boxes + 0.55 + max(map(_height, _arm_boxes(result)))


def flow(result: WeighingData, ax: Axes) -> None:
    def write(text: str, x: float, y: float, **look: Any) -> None:
        usual: dict[str, Any] = {"ha": "center", "va": "center", "size": 9, "parse_math": False}
        ax.text(x, y, text, bbox=_BOX, **usual | look)

    def line(x: list[float], y: list[float]) -> None:
        ax.plot(x, y, color="black", linewidth=0.8)

    top, boxes, arms = 0.0, _boxes(result), _arm_boxes(result)
    for is_exclusion, text in boxes:
        middle = top + _height(text) / 2
        if is_exclusion:
            line([_SPINE, _ASIDE], [middle, middle])
        write(
            text,
            _ASIDE if is_exclusion else _SPINE,
            middle,
            ha="left" if is_exclusion else "center",
        )
        top += _height(text)
    fork, room = top + 0.15, 2 * _SPINE if len(arms) < 3 else _WIDTH
    line([_SPINE, _SPINE], [_height(boxes[0][1]) / 2, fork])
    for place, text in enumerate(arms):
        x = room * (place + 0.5) / len(arms)
        line([_SPINE, x, x], [fork, fork, fork + 0.3])
        write(text, x, fork + 0.3, va="top")
    ax.set(xlim=(0, _WIDTH), ylim=(size(result)[1], 0))
    ax.set_axis_off()
