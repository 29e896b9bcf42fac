"""The sections of a report about the outcome. The main ones show one method."""

from collections.abc import Iterator

import pandas as pd

from wate_dist.errors import printable
from wate_dist.reporting import words
from wate_dist.reporting.design_sections import by_covariate
from wate_dist.reporting.document import Picture, Section, Sheet
from wate_dist.reporting.findings import Findings, keys_as_text
from wate_dist.reporting.formats import number
from wate_dist.reporting.opening import e_value_sentence
from wate_dist.reporting.plots import picture
from wate_dist.stats.methods import METHODS

_MOST_FORESTS = 6
_MEASURES = {"risk": "Risk", "rmst": "Restricted mean", "hazard_ratio": "Hazard ratio"}


def _journal(findings: Findings, text: pd.DataFrame, title: str) -> pd.DataFrame:
    """The keys under plain headings, and then each estimate with its interval."""
    keys = text.iloc[:, : list(text).index("method")].replace({"measure": _MEASURES})
    interval = text["estimate"] + " (" + text["ci_low"] + " to " + text["ci_high"] + ")"
    if "status" in text:
        failed = text["estimate"] + " (" + text["status"].str.replace("_", " ") + ")"
        interval = interval.where(text["status"] == "ok", failed)
    table = keys.rename(columns=str.capitalize)
    table[f"{title} ({100 * findings.settings['level']:g}% interval)"] = interval
    return table.assign(p=text["p_value"]) if "p_value" in text else table


def effects_sheet(findings: Findings, name: str) -> Sheet:
    method, table = findings.preferred_method, findings.table
    chosen = table["method"] == method
    text = _journal(findings, findings.formatted()[chosen], "Effect")
    kind = f"Effects on {findings.outcome}"
    if "measure" not in table:
        kind = f"The {words.effect_name(findings, table.iloc[0])}"
    pair = f", {words.pair(findings, {})}" * ("arm" not in table)
    within = f", by {findings.settings['by']}" * bool(findings.subgroups)
    scale = f" Risks and restricted means are compared as {findings.settings['scale']}s."
    source = "the influence function" if findings.learning else METHODS[method].description
    note = f"Intervals are from {source}.{scale * ('time' in table)}"
    if findings.subgroups:
        tests = findings.formatted_tests().query("test == 'subgroups'")
        keys = tests[tests.columns.intersection(["estimand", "measure", "time"])].to_numpy()
        told = [
            f"{p} ({' '.join(key).strip()})" for p, key in zip(tests["p_value"], keys, strict=True)
        ]
        note += printable(f" For a difference between the subgroups, p is {words.series(told)}.")
    return Sheet(
        name, printable(f"{kind}{pair}{within}."), table[chosen], text, text.shape[1] - 2, note
    )


def means_sheets(findings: Findings) -> list[Sheet]:
    if not len(findings.means):
        return []
    text = _journal(findings, findings.formatted_means(), "Estimate")
    caption = f"Each arm's weighted {findings.mean_noun}."
    note = "Each is its own median over the splits, so they need not give the effect exactly."
    note *= bool(findings.learning and findings.learning.repeats > 1)
    return [Sheet("means", caption, findings.means, text, text.shape[1] - 1, note)]


def _tests(findings: Findings, test: str, name: str) -> list[Sheet]:
    text = findings.formatted_tests()
    text, data = (each[each["test"] == test] for each in (text, findings.tests))
    text = text.drop(
        columns=["test", *["subgroup"] * (test == "subgroups")], errors="ignore"
    ).astype(str)
    caption = f"Wald tests that the {test} do not differ."
    return [Sheet(name, caption, data, text, text.shape[1] - 3)] * bool(len(text))


def _forests(findings: Findings, stem: str, **choices: str) -> Iterator[Picture]:
    table = findings.table
    measures = table[table.columns.intersection(["measure", "time"])].drop_duplicates()
    kinds = measures.to_dict("records") if "measure" in table else [{}]
    within = f", for {choices['estimand']}" if "estimand" in choices else ""
    for i, kind in enumerate(kinds[-_MOST_FORESTS:]):
        lead = printable(f"The {words.effect_name(findings, kind)}{within}.")
        yield picture("forest", findings, f"{stem}_{i + 1}" if i else stem, lead, **kind, **choices)


def outcomes(findings: Findings) -> Iterator[Section]:
    pictures, sheets = [], means_sheets(findings)
    if (follow_up := findings.follow_up) is not None:
        for i, estimand in enumerate(findings.settings["estimands"]):
            name = f"curves_{i + 1}" if i else "curves"
            choices = {"estimand": estimand, "kind": "risk", "on_grid": True}
            pictures.append(picture("curves", findings, name, f"{estimand}.", **choices))
        shown = follow_up.loc[:, follow_up.any() | (follow_up.columns != "competing")]
        text = shown.map(
            lambda value: f"{value:,.0f}" if value >= 100 or value % 1 == 0 else number(value)
        )
        caption = "Events and follow-up, before weighting. The median is by reverse Kaplan-Meier."
        sheets.insert(
            0, Sheet("follow_up", caption, follow_up.reset_index(), text.reset_index(), 1)
        )
    yield Section("Each arm's outcome", [], pictures[:2], sheets)
    if pictures[2:]:
        yield Section("The other estimands' curves", [], pictures[2:], folded=True)


def effects(findings: Findings) -> Iterator[Section]:
    sheets = [effects_sheet(findings, "effects"), *_tests(findings, "arms", "tests")]
    pictures = list(_forests(findings, "forest", method=findings.preferred_method))
    yield Section("The effect", [], pictures, sheets)
    methods = findings.settings["methods"]
    names = "; ".join(f"{name} is {METHODS[name].description}" for name in methods)
    caption = f"Here {names}. ess is the effective sample size."
    labels = list(findings.table).index("method") + 1
    sheet = Sheet("estimates", caption, findings.table, findings.formatted(), labels)
    pictures = [picture("forest", findings, "methods")] if len(methods) > 1 else []
    yield Section("Every standard error", [], pictures, [sheet], folded=True)


def subgroups(findings: Findings) -> Section:
    choices = {"method": findings.preferred_method, "estimand": findings.estimand(None)}
    largest = {level: own.balance.abs().max() for level, own in findings.subgroups.items()}
    balance = pd.DataFrame(largest).T.rename_axis("subgroup")
    sheets = [
        effects_sheet(findings, "subgroups"),
        *_tests(findings, "subgroups", "subgroup_tests"),
        by_covariate("subgroup_balance", "The largest standardized difference in each.", balance),
    ]
    line = (
        "Every model was fitted within each subgroup. The tests are not adjusted for their number."
    )
    return Section("Subgroups", [line], list(_forests(findings, "subgroups", **choices)), sheets)


def sensitivity(findings: Findings) -> Section:
    table = findings.sensitivity
    text = keys_as_text(table[table["method"] == findings.preferred_method].drop(columns="method"))
    text = text.assign(**{key: text[key].map(number) for key in ("e_value", "e_value_limit")})
    caption = "E-values of each estimate, and of its interval's limit nearer no effect."
    sheet = Sheet("sensitivity", caption, table, text, text.shape[1] - 2)
    return Section(
        "Unmeasured confounding", [printable(e_value_sentence(findings))], sheets=[sheet]
    )
