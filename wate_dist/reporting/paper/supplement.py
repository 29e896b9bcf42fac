"""The supplement's tables of missing values and of settings."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from wate_dist.errors import printable, without_secrets
from wate_dist.reporting import numbers
from wate_dist.reporting.paper.paper import Paper
from wate_dist.reporting.render.table import INDENT, ReportTable
from wate_dist.settings import KEYS, OutcomeWordingKeys, WordingKeys, keys_of

_OF_WORDING = keys_of(WordingKeys, OutcomeWordingKeys).keys() - {"smallest_cell"}
_MOST_CONTROLS = 12


def missing_values(paper: Paper) -> Iterator[ReportTable]:
    result, labels = paper.lead, paper.lead.labels
    outcomes = (result, *paper.estimated("outcome").values())
    columns = {
        own.column: (own, each.labels) for each in reversed(outcomes) for own in each.columns_read
    }
    names = dict.fromkeys(own.column for each in outcomes for own in each.columns_read)
    imputed = result.imputation.imputed if result.imputation else {}
    lines = [
        [
            its_labels.heading(own.column),
            labels.number(own.missing),
            labels.number(imputed[own.column]) if own.column in imputed else "0",
        ]
        for own, its_labels in map(columns.__getitem__, names)
        if own.missing
    ]
    if lines:
        text = pd.DataFrame(lines, columns=["Variable", "Missing, No.", "Imputed, No."])
        text = text if imputed else text.iloc[:, :2]
        note = "Values are counted as missing in the whole table, before anybody was left out."
        note += " They were imputed only in those who were analysed." if imputed else ""
        note = " ".join([note, *numbers.about_small_cells(labels)])
        yield ReportTable("missing_values", "Missing values.", text, text, 1, note)


def _as_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_as_text(own)}" for key, own in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_as_text, value))
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    return "not set" if value is None else printable(without_secrets(text))


def _is_set(key: str, value: Any) -> bool:
    is_default = key in KEYS and value == KEYS[key].default and key != "estimator"
    return not is_default and value not in (None, [], (), {})


def settings_table(paper: Paper) -> ReportTable:
    """The primary analysis's, and each other's where they differ."""
    lead, lines = paper.lead.settings, list[list[str]]()
    has_many = len(paper.of_role("negative_control")) > _MOST_CONTROLS
    for part in paper.results.parts:
        if (
            not part.result
            or part.role == "subgroup"
            or (has_many and part.role == "negative_control")
        ):
            continue
        own, is_first = part.result.settings, not lines
        is_alike = (own["outcome"] is None) == (lead["outcome"] is None)
        lines.append([printable(part.name), ""])
        for key, value in own.items():
            differs = _as_text(value) != _as_text(lead.get(key))
            is_worth_saying = _is_set(key, value) or (
                differs and is_alike and _is_set(key, lead.get(key))
            )
            if key not in _OF_WORDING and (is_first or differs) and is_worth_saying:
                lines.append([INDENT + key, _as_text(value) or "not set"])
    text = pd.DataFrame(lines, columns=["Analysis and setting", "Value"])
    caption = "The settings of the primary analysis, and those in which each other one differs."
    return ReportTable("settings", caption, text, text, 2, has_blocks=True)
