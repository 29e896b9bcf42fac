"""A protocol's results on one screen."""

import textwrap
from collections.abc import Iterator

import pandas as pd

from wate_dist.errors import printable
from wate_dist.reporting.analysis import effects
from wate_dist.results.negative_controls import estimated, leading_measure
from wate_dist.results.protocol import Part, ProtocolData

_MOST_CONTROLS, _MOST_WARNINGS = 10, 10


def _lines(part: Part) -> Iterator[list[str]]:
    name = printable(part.name)
    if not (result := part.result):
        yield [part.role, name, "", "", "No estimate", ""]
        return
    estimand, measure = result.estimand(None), leading_measure(result)
    unit = effects.unit_of_effect(measure)
    what = f"{measure.effect}, {unit}" if unit else measure.effect
    for level, own in (result.subgroups or {"": result}).items():
        label = f"{name}: {effects.subgroup_label(result, level)}" if result.subgroups else name
        for each in effects.contrasts(own, estimand, measure, result.narrative.effects_source):
            pair = f" ({printable(each.arm)} vs {printable(each.versus)})" if own.several else ""
            yield [part.role, label + pair, estimand, what, each.cell, each.p_value]


def printed(results: ProtocolData) -> str:
    parts, notes = results.parts, []
    if sum(part.role == "negative_control" for part in parts) > _MOST_CONTROLS:
        parts = [part for part in parts if part.role != "negative_control"]
    if len(controls := estimated(results.negative_controls)):
        notes.append(
            f"Negative controls that exclude no effect: {controls['excludes_null'].sum()} of "
            f"{len(controls)}, where chance gives {(1 - controls['level']).sum():.2g}."
        )
    notes += (f"Warning: {text}" for text in results.warnings[:_MOST_WARNINGS])
    if (more := len(results.warnings) - _MOST_WARNINGS) > 0:
        notes.append(f"The report and `diagnostics` have {more:,} more.")
    heads = ["role", "analysis", "estimand", "effect", "estimate (CI)", "P value"]
    table = pd.DataFrame([line for part in parts for line in _lines(part)], columns=heads)
    text = "\n".join(textwrap.fill(note, 100, subsequent_indent="  ") for note in notes)
    return f"{table.to_string(index=False)}\n\n{text}".rstrip()
