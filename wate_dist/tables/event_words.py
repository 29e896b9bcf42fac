"""What an event column's name and labels suggest. They raise doubts, and decide nothing."""

import re
from typing import Literal

Meaning = Literal["event", "no event"]

_EVENT = (
    r"(?:dead|died|dies|deaths?|deceased|expired|mortality|events?|fail(?:ed|ure)|relapsed?"
    r"|recurr(?:ed|ence)|progress(?:ed|ion))"
)
_NO_EVENT = (
    r"(?:censor\w*|cnsr|cens|alive|living|surviv(?:es?|ed|ors?|ing)|ongoing"
    r"|^lost\s*$|los[ts] (?:to |of )?(?:follow\w*|fu)|ltfu?)"  # a lost graft is an event
)
_NOT = r"(?:no|not|non|un|without|never)[ -]?(?:yet |an? |had )?"


def _words(text: str) -> str:
    """isCensored and is_censored both give "is censored"."""
    return re.sub(r"[\W\d_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)).lower()


def meaning_of(label: str) -> Meaning | None:
    """None for a label that says neither, or both, as "Alive with relapse" does."""
    text = re.sub(rf"\b{_NOT}{_NO_EVENT}\b", "event", _words(label))
    text = re.sub(rf"\b({_NOT}{_EVENT}|{_EVENT} free|disease free)\b", "censored", text)
    event, none = (bool(re.search(rf"\b{words}\b", text)) for words in (_EVENT, _NO_EVENT))
    if event and re.search(rf"\b(non|without) {_EVENT}", _words(label)):
        return "event"  # "Death without relapse"
    if event == none or "discharge" in text:  # which competes with a death in hospital
        return None
    return "event" if event else "no event"


def names_censoring(name: str, title: str) -> bool:
    """Whether a column of this name and variable label would be 1 where there was no event."""
    text = _words(name)
    if re.search(r"(\bun|\bnon ?|\bnot ?)(cens|cnsr|alive)", text):
        return False
    pattern = r"censor|cnsr|cens(\b| ?(fl|ind))|alive|\b(living|survive[ds]?|survivor|free)\b"
    return bool(re.search(pattern, text)) or _words(title).startswith(("censor", "alive"))


def answer_to(name: str, label: str) -> Meaning | None:
    """What Yes or No means in a column such as death or alive."""
    answer = {"yes": True, "y": True, "no": False, "n": False}.get(label.strip().lower())
    asked = "no event" if names_censoring(name, "") else meaning_of(name)
    if answer is None or asked is None:
        return None
    return "event" if answer == (asked == "event") else "no event"


def labels_in(title: str) -> dict[str, str]:
    """The value labels that a variable label spells out, as in "Status (0=dead, 1=alive)"."""
    return dict(re.findall(r"(\d+) ?= ?([^\d,;()=]+)", title))
