"""What a result's rows are, in a reader's words."""

import re
from collections.abc import Sequence
from typing import Any

from wate_dist.reporting.description import Description
from wate_dist.reporting.findings import Findings

_POPULATIONS = {
    "ATE": "the whole population",
    "ATT": "the treated",
    "ATC": "the controls",
    "ATO": "the overlap population",
    "ATM": "the matching population",
    "ATEN": "the entropy-weighted population",
}


def series(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def arm(design: Description, label: object) -> str:
    """A label that says nothing alone, such as 1 or yes, gets its column's name."""
    bare = all(re.fullmatch(r"(?i)[-\d.]+|true|false|yes|no", each) for each in design.arms)
    return f"{design.settings['treatment']} = " * bare + str(label)


def pair(design: Description, row: Any) -> str:
    first, second = row.get("arm", design.treated), row.get("versus", design.control)
    return f"{arm(design, first)} against {arm(design, second)}"


def population(design: Description, estimand: str) -> str:
    if estimand == "ATT" and design.described:
        return f"the arm {design.described} (ATT)"
    known = _POPULATIONS.get(estimand)
    return f"{known} ({estimand})" if known else f"the population of {estimand}"


def quantity(findings: Findings, row: Any) -> str:
    """What each arm has, for a row of `table` or of `means`."""
    outcome, time = findings.titles.get(findings.outcome, findings.outcome), row.get("time")
    time = time if isinstance(time, str) or time is None else f"{time:.15g}"
    if column := findings.settings["time"]:
        time = f"{time} ({findings.titles.get(column, column)})"
    if row.get("measure") == "risk":
        return f"risk by {time}"
    if row.get("measure") == "rmst":
        return f"restricted mean time without the event, up to {time}"
    return f"{findings.mean_noun} of {outcome}"


def effect_name(findings: Findings, row: Any) -> str:
    if row.get("measure") == "hazard_ratio":
        competing = findings.follow_up is not None and findings.follow_up["competing"].any()
        return "cause-specific " * bool(competing) + "hazard ratio"
    if (scale := findings.settings["scale"]) == "odds_ratio":
        return f"odds ratio of {findings.titles.get(findings.outcome, findings.outcome)}"
    return (
        f"{'difference in' if scale == 'difference' else 'ratio of'} the {quantity(findings, row)}"
    )
