"""Writes docs/reference.md from the docstrings of the public API."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Generic

import wate_dist
from wate_dist.settings import KEYS

PATH = Path(__file__).parents[2] / "docs" / "reference.md"
ANALYSES = (
    "estimate",
    "estimate_survival",
    "estimate_sustained",
    "estimate_msm",
    "estimate_dose",
    "weigh",
)
OTHERS = (
    "run_protocol",
    "combine",
    "run_study",
    "run_calibration",
    "load_study",
    "simulate",
    "person_periods",
    "Weighing",
    "Result",
)
OTHERS += (
    "MsmResult",
    "Results",
    "ProtocolResult",
    "StudyResult",
    "Estimand",
    "ChangingTreatment",
    "InputError",
    "RunError",
    "WateWarning",
)
_HEAD = """# API reference

Everything here is imported from `wate_dist`. The page is made from the docstrings.
"""


def _escaped(text: str) -> str:
    return text.replace("|", "\\|").replace("**", "").replace("[", "\\[")


def _entries(docstring: str | None, heading: str) -> list[tuple[str, str]]:
    """Of one of Google's sections."""
    body = re.search(rf"(?s){heading}:\n(.*?)(\n\n|\Z)", inspect.cleandoc(docstring or ""))
    found = re.findall(
        r"(?s)([\w*, ]+?): (.*?)(?=\n +[\w*]+(?:, \w+)*: |\Z)", body[1] if body else ""
    )
    return [(name.strip(), _escaped(" ".join(text.split()))) for name, text in found]


def _prose(docstring: str | None, *headings: str) -> str:
    blocks = inspect.cleandoc(docstring or "").split("\n\n")
    parts = [block for block in blocks if not re.match(r"[\w, ]+:\n|>>>", block)]
    for heading in headings:
        if items := [f"- `{name}`: {text}" for name, text in _entries(docstring, heading)]:
            parts += [f"{heading.replace('Args', 'Arguments')}:", "\n".join(items)]
    return "\n\n".join(parts)


def _call(name: str, function: Any, most: int = 99) -> str:
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    shown = [str(p.replace(annotation=p.empty)) for p in parameters[:most]]
    return f"`{name}({', '.join(shown + ['**settings'] * (len(parameters) > most))})`"


def _members(kind: type, apart_from: type) -> Iterator[str]:
    for base in (
        each for each in reversed(kind.__mro__) if each not in (*apart_from.__mro__, Generic)
    ):
        yield from (f"| `{name}` | {text} |" for name, text in _entries(base.__doc__, "Attributes"))
        for name, member in vars(base).items():
            shown = not name.startswith("_")
            if (
                shown
                and (inspect.isfunction(member) or isinstance(member, property))
                and member.__doc__
            ):
                title = _call(name, member) if inspect.isfunction(member) else f"`{name}`"
                yield f"| {title} | {_escaped(' '.join(_prose(member.__doc__).split()))} |"


def _settings() -> Iterator[str]:
    yield "## Settings\n\nE is `estimate`, S is `estimate_survival`, P is `estimate_sustained`,"
    yield "M is `estimate_msm`, D is `estimate_dose`, and W is `weigh`.\n"
    yield "| Setting | Default | In | Meaning |\n|---|---|---|---|"
    taken = [inspect.signature(getattr(wate_dist, name)).parameters for name in ANALYSES]
    for name, key in KEYS.items():
        if where := " ".join(
            letter for letter, own in zip("ESPMDW", taken, strict=True) if name in own
        ):
            default = "" if key.default is None else f"`{key.default}`"
            yield f"| `{name}` | {default} | {where} | {_escaped(key.help).rstrip('.')} |"
    yield ""


def _entry(name: str) -> Iterator[str]:
    item = getattr(wate_dist, name)
    yield f"## {name}\n"
    if name in ANALYSES:
        own = list(inspect.signature(item).parameters).index("covariates") + 1
        yield f"{_call(name, item, own)}, with these [settings](#settings).\n"
    elif inspect.isfunction(item) or name == "Estimand":
        yield f"{_call(name, item)}\n"
    yield f"{_prose(item.__doc__, 'Args', 'Raises', 'Warns')}\n"
    doc = inspect.getdoc(item) or ""
    if returns := re.search(r"(?s)\nReturns:\n(.*?)\n\n", doc):
        yield f"Returns: {' '.join(returns[1].split())}\n"
    example = textwrap.dedent(doc.partition("Examples:\n")[2])
    yield f"```pycon\n{example}\n```\n"
    if name in ("Weighing", "Result", "Results", "ProtocolResult", "StudyResult"):
        members = _members(item, {"Result": wate_dist.Weighing}.get(name, dict))
        yield "\n".join(["| Member | Meaning |", "|---|---|", *members, ""])


def text() -> str:
    first, rest = (
        [line for name in names for line in _entry(name)] for names in (ANALYSES, OTHERS)
    )
    return "\n".join([_HEAD, *first, *_settings(), *rest])


if __name__ == "__main__":
    PATH.write_text(text(), encoding="utf-8")
