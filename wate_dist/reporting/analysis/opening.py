"""The opening sentences and the methods text, of a report or in a notebook."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import pandas as pd

from wate_dist.errors import printable
from wate_dist.references import Reference
from wate_dist.reporting import numbers
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.analysis.disclosure import WITHHELD
from wate_dist.reporting.analysis.effect_sections import about_adjustment, about_sources
from wate_dist.reporting.analysis.effects import Contrast, Effect
from wate_dist.reporting.analysis.printed import Printed
from wate_dist.reporting.analysis.table_one import standardized_differences
from wate_dist.reporting.render.html import as_cell, paragraphs
from wate_dist.results.data import ResultData, WeighingData
from wate_dist.results.description import Measure, Sentence
from wate_dist.results.labels import capitalized, series
from wate_dist.results.records import Curves

_MOST_TOLD = 4  # contrasts in a sentence


@dataclass(frozen=True)
class MethodsText:
    paragraphs: list[str]
    references: list[str]

    @classmethod
    def of(cls, text: Iterable[Iterable[Sentence]]) -> Self:
        numbers: dict[Reference, int] = {}

        def cited(sentence: Sentence) -> str:
            own = {numbers.setdefault(each, len(numbers) + 1) for each in sentence.references}
            if not own:
                return sentence.text
            return f"{sentence.text.removesuffix('.')} [{', '.join(map(str, sorted(own)))}]."

        paragraphs = [printable(" ".join(map(cited, own))) for own in text]
        return cls(paragraphs, [f"{number}. {reference}" for reference, number in numbers.items()])

    def plain(self) -> str:
        return "\n\n".join([*self.paragraphs, "\n".join(self.references)]).strip()


def who(result: WeighingData) -> str:
    labels, arms = result.labels, effects.arms_as_shown(result)
    sizes = [f"{result.arms[arm]:,}" for arm in arms]
    if labels.of_doses:
        parts = [f"{size} to {labels.group(arm)}" for size, arm in zip(sizes, arms, strict=True)]
        groups = series([parts[0].replace(" to ", " were nearest to ", 1), *parts[1:]])
    elif given := labels.treatment_given:
        groups = f"{sizes[0]} had {given} and {sizes[1]} did not"
    else:
        names = [labels.group(arm) for arm in arms]
        if len(arms) == 2 and labels.arms_are_codes:
            names = [f"{name} ({labels.arm(arm)})" for name, arm in zip(names, arms, strict=True)]
        parts = [f"{size} in {name}" for size, name in zip(sizes, names, strict=True)]
        groups = series([parts[0].replace(" in ", " were in ", 1), *parts[1:]])
    size, left_out = sum(result.arms.values()), sum(result.excluded.values())
    if not left_out:
        return f"Of {labels.count(size)}, {groups}."
    verb = "was" if left_out == 1 else "were"
    return (
        f"Of {labels.count(size + left_out)}, {labels.number(left_out)} {verb} left out. Of the "
        f"remaining {labels.count(size)}, {groups}."
    )


def _with_unit(number: str, unit: str) -> str:
    return f"{number}%" if unit == "%" else f"{number} {unit}".strip()


def _effect(result: ResultData, contrast: Contrast, measure: Measure) -> str:
    figures = contrast.figures
    if figures.estimate == numbers.NOT_AVAILABLE:
        return "not estimable"
    text = _with_unit(figures.estimate, effects.unit_of_effect(measure))
    if not figures.has_interval:
        return f"{text} (with no confidence interval)"
    return f"{text} ({effects.confidence(result)}, {figures.low} to {figures.high})"


def _arms(result: ResultData, effect: Effect) -> str:
    parts = [
        f"{_with_unit(effect.arms[arm].estimate, effect.measure.unit)} {result.labels.among(arm)}"
        for arm in effects.arms_as_shown(result)
    ]
    return f"the {effect.measure.noun} was {series(parts)}"


def _clauses(result: ResultData, effect: Effect) -> list[str]:
    """Each becomes a sentence."""
    measure, labels = effect.measure, result.labels
    if effect.contrasts[0].row["status"] == WITHHELD:
        return [f"the {measure.noun} cannot be shown, since it rests on too few {labels.unit}"]
    if len(result.arms) == 2:
        told = _effect(result, effect.contrasts[0], measure)
        if not effect.arms:
            return [f"the {measure.effect} was {told}"]
        article = "an" if measure.effect[0] in "aeiou" else "a"
        return [f"{_arms(result, effect)}, {article} {measure.effect} of {told}"]
    clauses = [_arms(result, effect)] if effect.arms and len(result.arms) <= _MOST_TOLD + 1 else []
    against = [each for each in effect.contrasts if each.versus == result.control]
    if len(against) > _MOST_TOLD:
        return [f"the main table gives each group's {effects.effect_name(measure)}"]
    parts = [f"{_effect(result, each, measure)} for {labels.group(each.arm)}" for each in against]
    versus = f"compared with {labels.group(result.control)}"
    return [*clauses, f"{versus}, the {measure.effect} was {' and '.join(parts)}"]


def results_of(result: ResultData, estimand: str) -> Iterator[str]:
    own = [Effect.of(result, estimand, measure) for measure in effects.leading_measures(result)]
    first, *others = (clause for effect in own for clause in _clauses(result, effect))
    yield f"After {result.narrative.adjustments[estimand]}, {first}."
    yield from (f"{capitalized(clause)}." for clause in others)


def _interaction(result: ResultData, estimand: str) -> Iterator[str]:
    measure = effects.leading_measures(result)[-1]
    if (p := effects.interaction(result, estimand, measure)) != numbers.NOT_AVAILABLE:
        which = f" for the {effects.effect_name(measure)}" if len(result.measures) > 1 else ""
        yield f"The P value for interaction between the subgroups was {p}{which}."


def about_balance(result: WeighingData, estimand: str) -> Iterator[str]:
    weights = result.narrative.weights
    between = "a group and the target population" if weights.target_size else "the groups"
    if result.labels.of_doses and len(result.balance):
        before, after = map(numbers.standardized, result.balance.abs().max())
        yield (
            f"The largest correlation of the dose with a covariate was {before} before weighting "
            f"and {after} after it."
        )
    elif result.narrative.is_weighted and len(table := standardized_differences(result)):
        before, after = map(numbers.standardized, table[["unweighted", estimand]].abs().max())
        start = "The"
        if result.later_baseline.get().smd.isna().any(axis=None) and result.labels.smallest_cell:
            start = "Of those that can be shown, the"
        yield (
            f"{start} largest standardized difference between {between} was {before} before "
            f"weighting and {after} after it."
        )


def about_modifiers(result: ResultData) -> Iterator[str]:
    if result.modification is not None:
        p = effects.interaction(result, result.estimand(None), result.measures[0], "modifiers")
        yield f"The P value for any modification of the effect was {p}."


def opening(result: WeighingData) -> list[str]:
    """Paragraphs about the first estimand. The others are left to a table."""
    whole, estimand = result.overall or result, result.estimand(None)
    sentences = [who(whole)]
    if isinstance(whole, ResultData):
        sentences += [*results_of(whole, estimand), *about_adjustment(whole), *about_sources(whole)]
        sentences += about_modifiers(whole)
    if isinstance(result, ResultData) and result.subgroups:
        sentences += _interaction(result, estimand)
    return [" ".join(sentences), *about_balance(whole, estimand)]


def hint(result: WeighingData) -> str:
    """Which settings would make the wording better, if any."""
    labels, outcome = result.labels, result.narrative.outcome
    variables = result.later_baseline.get().variables
    columns = [variable.name for variable in variables]
    columns += [outcome.column] if outcome else []
    wanted = ["arm_labels for the groups"] if labels.arms_are_codes and not labels.of_doses else []
    if any(name not in labels.titles for name in columns):
        wanted.append("variable_labels for the columns")
    if any(
        own.kind == "binary"
        and own.name in labels.titles
        and not (own.name in labels.values or labels.is_question(own.name))
        for own in variables
    ):
        wanted.append("value_labels for the codes")
    if (curves := result.record(Curves)) and not curves.time_unit:
        wanted.append("time_unit for the unit of time")
    return f"To improve the wording of this report, set {series(wanted)}." if wanted else ""


def notebook_view(result: WeighingData, table: pd.DataFrame) -> str:
    printed = Printed(result)
    details = paragraphs(printed.heading())
    for title, own in printed.tables().items():
        details += paragraphs([title]) + own.to_html(index=False)
    return as_cell(
        paragraphs(opening(result))
        + table.to_html(index=False)
        + f"<small>{paragraphs([table.attrs['footnote']])}</small>"
        + paragraphs([f"Warning: {warning}" for warning in result.warnings])
        + f"<details><summary>Every estimand and standard error</summary>{details}</details>"
    )
