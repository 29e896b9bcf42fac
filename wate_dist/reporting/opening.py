"""The first lines of a report: its results, as sentences."""

from collections.abc import Iterator

import pandas as pd

from wate_dist.errors import counted
from wate_dist.reporting import words
from wate_dist.reporting.description import Description
from wate_dist.reporting.findings import Findings, keys_as_text
from wate_dist.reporting.formats import number

_MOST_TOLD = 4  # effects in a sentence


def _who(design: Description) -> str:
    arms = [
        f"{n:,} in the arm {words.arm(design, arm)}" for arm, n in reversed(design.arms.items())
    ]
    left, rows = sum(design.excluded.values()), counted(sum(design.arms.values()), "row")
    return (
        f"We analysed {rows}: {words.series(arms)}."
        + f" Another {left:,} were left out." * bool(left)
    )


def _balance(design: Description) -> Iterator[str]:
    if len(design.balance):
        largest = design.balance.abs().max()
        after = largest.drop("unweighted")
        told = words.series([f"{value:.2f} ({name})" for name, value in after.items()])
        yield (
            f"The largest standardized difference between the arms was {largest['unweighted']:.2f} "
            f"before weighting, and after it {told}. Under 0.1 is usually taken as balanced."
        )


def _effect(findings: Findings, row: pd.Series) -> str:
    name, level = words.effect_name(findings, row), 100 * findings.settings["level"]
    start = f"the {name}, {words.pair(findings, row)},"
    if row["status"] != "ok":
        return f"{start} has no interval ({row['status'].replace('_', ' ')})"
    return (
        f"{start} was {row['estimate']} ({level:g}% interval {row['ci_low']} to {row['ci_high']})"
    )


def _effects(findings: Findings) -> Iterator[str]:
    table = findings.formatted()
    table = table[table["method"] == findings.preferred_method]
    for i, (estimand, rows) in enumerate(table.groupby("estimand", sort=False)):
        if "time" in rows:  # the last horizon of each measure; and later, the last measure only
            rows = rows[rows["time"] == rows.groupby("measure")["time"].transform("last")]
            rows = rows[rows["measure"] == rows["measure"].iloc[-1]] if i else rows
        told = [_effect(findings, row) for _, row in rows.head(_MOST_TOLD).iterrows()]
        more = " The rest are below." * (len(rows) > _MOST_TOLD)
        yield f"In {words.population(findings, str(estimand))}, {'; '.join(told)}.{more}"


def _subgroups(findings: Findings) -> Iterator[str]:
    tests = findings.formatted_tests()
    row = tests[
        (tests["test"] == "subgroups") & (tests["estimand"] == findings.estimand(None))
    ].iloc[-1]
    if row["p_value"] != "-":
        name = findings.titles.get(findings.settings["by"], findings.settings["by"])
        p = row["p_value"].replace("<", "< ") if "<" in row["p_value"] else f"= {row['p_value']}"
        yield (
            f"The test that the {words.effect_name(findings, row)} is the same at every level of "
            f"{name} gave p {p} ({row['estimand']})."
        )


def e_value_sentence(findings: Findings) -> str:
    """About the first estimand's last measure, and its first pair of arms."""
    table = keys_as_text(findings.sensitivity.dropna(subset=["e_value", "e_value_limit"]))
    rows = table[table["method"] == findings.preferred_method]
    if rows.empty:
        return "There is no E-value, since no risk ratio could be estimated."
    for key in rows.columns.intersection(["estimand", "arm", "versus"]):
        rows = rows[rows[key] == rows[key].iloc[0]]
    row = rows.iloc[-1]
    pair = f", {words.pair(findings, row)}" if findings.several else ""
    limit = f"and of {number(row['e_value_limit'])} to bring its interval to no effect"
    if row["e_value_limit"] == 1:
        limit = "and its interval already holds no effect"
    return (
        f"To explain away the {words.effect_name(findings, row)} ({row['estimand']}{pair}), an "
        "unmeasured confounder would need risk ratios of at least "
        f"{number(row['e_value'])} with both the treatment and the outcome, beyond the "
        f"covariates; {limit}."
    )


def opening(design: Description) -> Iterator[str]:
    whole = design.overall or design
    yield _who(whole)
    if isinstance(whole, Findings):
        yield from _effects(whole)
    if isinstance(design, Findings) and design.subgroups:
        yield from _subgroups(design)
    yield from _balance(whole)
