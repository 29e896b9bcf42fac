"""Curves with pointwise bands: a dose's response, and the effect against a modifier."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wate_dist import checks
from wate_dist.errors import InputError
from wate_dist.reporting import numbers, style
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.analysis.plain_tables import plain_table
from wate_dist.reporting.analysis.plots import painted
from wate_dist.reporting.render.document import Section
from wate_dist.results.data import ResultData
from wate_dist.results.labels import capitalized, to_precision
from wate_dist.results.records import DoseResponse, Modification

SIZE = style.WIDTH, 3.4
_LEVEL = re.compile(r"(?P<variable>.+\)|.+?)\[(?P<contrast>T\.)?(?P<level>.*)\]")
_CODED = re.compile(r"(?P<coder>C|factor)\((?P<name>.+?)(, (levels|contrasts|Treatment)\b.*)?\)")
_FIGURES = ["estimate", "ci_low", "ci_high"]
_FEW_VALUES = 10


def _label(ax: Axes, x: str, y: str, unit: str) -> None:
    ax.set_xlabel(style.wrapped(x, 60), parse_math=False)
    ax.set_ylabel(style.wrapped(capitalized(y) + f", {unit}" * bool(unit), 38), parse_math=False)


def _band(ax: Axes, x: pd.Series, table: pd.DataFrame, colour: str) -> None:
    ax.fill_between(x, table["ci_low"], table["ci_high"], color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, table["estimate"], color=colour)


def draw_dose(result: ResultData, ax: Axes) -> Axes:
    measure, labels, curve = result.measures[0], result.labels, result.curve
    _band(ax, curve["dose"], curve[_FIGURES] * measure.factor, style.arm_colour(1))
    _label(ax, labels.heading(labels.treatment), measure.noun, measure.unit)
    return ax


def draw_modification(result: ResultData, ax: Axes, modifier: str | None, estimand: str) -> Axes:
    curves, measure, labels = result.modification_curves, result.measures[0], result.labels
    if curves is None or curves.empty:
        raise InputError(
            "There is no curve. It needs modifiers, whose terms can be evaluated at any patient's "
            "values: columns, their products, poly, ns or bs."
        )
    names = list(curves["modifier"].unique())
    name = names[0] if modifier is None else checks.choice("modifier", modifier, names)
    curves = curves[(curves["modifier"] == name) & (curves["estimand"] == estimand)]
    curves = curves[curves["versus"] == result.control] if "versus" in curves else curves
    arms = dict(iter(curves.groupby("arm", sort=False))) if "arm" in curves else {"": curves}
    for place, own in enumerate(arms.values()):
        values, colour = own["value"].infer_objects(), style.arm_colour(place + 1)
        table = own[_FIGURES] * measure.factor
        if len(own) > _FEW_VALUES and not isinstance(values.iloc[0], str):
            _band(ax, values, table, colour)
            continue
        x = np.arange(len(own)) + 0.1 * (place - (len(arms) - 1) / 2)
        ax.vlines(x, table["ci_low"], table["ci_high"], color=colour)
        ax.plot(x, table["estimate"], "o", color=colour)
        texts = (f"{value:g}" if isinstance(value, float) else str(value) for value in values)
        ticks = [style.wrapped(labels.value(name, text), 60 // len(own) + 2) for text in texts]
        ax.set_xticks(range(len(own)), ticks, parse_math=False)
        ax.set_xlim(-0.5, len(own) - 0.5)
    if len(arms) > 1:
        style.legend(ax, ax.lines[-len(arms) :], list(map(labels.arm, map(str, arms))), columns=3)
    ax.axhline(0, **style.GUIDE)
    _label(ax, labels.heading(name), effects.effect_name(measure), effects.unit_of_effect(measure))
    return ax


def dose_sections(record: DoseResponse, result: ResultData) -> Iterator[Section]:
    caption = (
        f"The dose-response curve after {result.narrative.adjustments['ATE']}, with a pointwise "
        f"{100 * result.level:g}% confidence band, from the 5th to the 95th percentile of the dose."
    )
    figure = painted("dose_response", caption, SIZE, lambda ax: draw_dose(result, ax))
    balance = result.balance.rename(columns={"ATE": "after_weighting"}).reset_index()
    text = balance.assign(**balance.iloc[:, 1:].map(numbers.standardized))
    table = plain_table(result, "correlations", "The dose's correlations.", balance, text)
    yield Section("The dose-response curve", [], [figure], [table], for_paper=True)


def _variable_in_words(text: str, result: ResultData) -> str:
    labels, columns = result.labels, {own.column for own in result.columns_read}
    if not (found := _LEVEL.fullmatch(text)):
        return labels.heading(text)
    name, level = found["variable"], found["level"]
    if coded := _CODED.fullmatch(name):
        name = coded["name"]
        if coded["coder"] == "C":  # which spells the code 2 as 2.0
            level = re.sub(r"^(-?\d+)\.0$", r"\1", level)
    elif not (found["contrast"] or name.strip("`") in columns):  # as ns(age, 3)[2], or Weight [kg]
        return labels.heading(text)
    name = name.strip("`")
    return f"{labels.heading(name)}: {labels.value(name, level)}"


def _term_in_words(term: str, result: ResultData) -> str:
    """For example, site[T.2]:age becomes "Site: North, by Age"."""
    # A colon parts the factors of a product, unless it is in a name or in brackets.
    names = (re.escape(own.column) for own in result.columns_read if ":" in own.column)
    piece = "|".join([*names, r"\[[^\]]*\]", r"\([^)]*\)", "[^:]"])
    variables = re.findall(f"(?:{piece})+", term)
    return ", by ".join(_variable_in_words(text, result) for text in variables)


def modification_sections(record: Modification, result: ResultData) -> Iterator[Section]:
    estimand, measure, narrative = result.estimand(None), result.measures[0], result.narrative
    names, figures = list(record.curves["modifier"].unique()), []
    for number, name in enumerate(names, 1):
        others = ", with the other modifiers at their median or commonest value" * (len(names) > 1)
        caption = (
            f"The effect by {result.labels.name(name)}, in "
            f"{narrative.populations[estimand]}{others}. The {100 * result.level:g}% confidence "
            "intervals are pointwise."
        )

        def paint(ax: Axes, name: str = name) -> None:
            draw_modification(result, ax, name, estimand)

        figures.append(painted(f"modification_{number}", caption, SIZE, paint))
    table = record.table[record.table["estimand"] == estimand]
    if narrative.effects_source in set(table["method"]):
        table = table[table["method"] == narrative.effects_source]
    table = table.drop(columns=["estimand", "status"])
    scaled = table[[*_FIGURES, "se"]] * measure.factor
    text = {key: list(map(to_precision, scaled[key], scaled["se"])) for key in scaled}
    shown = table.assign(**text, p_value=table["p_value"].map(numbers.p_value))
    shown["term"] = [_term_in_words(term, result) for term in table["term"]]
    unit = f", in {own}" if (own := effects.unit_of_effect(measure)) else ""
    caption = f"The coefficients of the {effects.effect_name(measure)}{unit}."
    p = effects.interaction(result, estimand, measure, "modifiers")
    note = f"The P value for all slopes together is {p}."
    tables = [plain_table(result, "modification", caption, table, shown, note)]
    yield Section("Effect modification", [], figures, tables, for_paper=True)
