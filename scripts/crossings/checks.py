"""The checks, and the crossings on which each is run."""

import itertools
import traceback
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from scripts.crossings import (
    arrays,
    bias,
    claims,
    draws,
    extensions,
    identities,
    over_time,
    parts,
    spread,
)
from scripts.crossings.axes import AXES, Crossing, completed, refused
from scripts.crossings.calls import call, settings_of
from scripts.crossings.findings import Checked, Finding
from wate_dist import InputError

_SMALL = 1500
_OF_DESIGN = {"cluster", "sample_weights", "survey", "trial", "by", "subset", "target"}


def _identities(
    c: Crossing, rng: np.random.Generator, most: int = len(identities.CHANGES)
) -> Checked:
    """With the claims of the text, which need no more than this one small table."""
    tables = draws.draw(c, rng, _SMALL)
    result = call(c, tables)
    findings = list(claims.about_text(c, tables, settings_of(c, tables), result))
    if not c.has("layout", "intervals"):  # which only a time of entry can join
        findings += claims.about_design(call(c, tables, with_outcome=False))
    changes = [(make.__name__, own) for make in identities.CHANGES if (own := make(c, tables))]
    expected = identities.contents(result)
    for place in rng.permutation(len(changes))[:most]:
        findings += identities.differences(c, *changes[place], expected)
    return Checked(findings, min(most, len(changes)))


def _refusal(c: Crossing, rng: np.random.Generator) -> Checked:
    """What is not refused for its reason must at least be right."""
    try:
        call(c, draws.draw(c, rng, _SMALL))
    except InputError as error:
        explained = any(reason in str(error) for own, reason in refused() if own == c)
        return Checked([] if explained else [Finding("refused for another reason", str(error))], 1)
    return Checked([Finding("accepted against the rules", ""), *bias.check(c, rng).findings], 1)


CHECKS: dict[str, Callable[[Any, np.random.Generator], Checked]] = {
    "spread": spread.check,
    "spread_alone": spread.check,
    "bias": bias.check,
    "identities": _identities,
    "one_identity": lambda c, rng: _identities(c, rng, most=1),
    "parts": parts.check,
    "one_dealing": lambda c, rng: parts.check(c, rng, dealings=1),
    "over_time": over_time.check,
    "extensions": extensions.check,
    "refusal": _refusal,
}


def _undiluted() -> Iterator[Crossing]:
    """Each feature alone, and each two that say who was sampled. Others' noise can hide those.

    An outcome model can hide a fault of the weights, so each weighting also goes without one.
    """
    alone = [{axis: value} for axis, values in AXES.items() for value in values[1:]]
    of_design = [own for own in alone if own.keys() <= _OF_DESIGN]
    both = [first | second for first, second in itertools.combinations(of_design, 2)]
    bare = [own | {"model": "none"} for own in alone if "weighting" in own]
    return filter(None, map(completed, [*alone, *both, *bare]))


def tasks() -> Iterator[tuple[str, Crossing]]:
    """The longest first."""
    pairs, triples = arrays.stored(2), arrays.stored(3)
    crossings = {
        "spread": pairs,
        "spread_alone": list(dict.fromkeys(_undiluted())),
        "bias": triples,
        "identities": pairs,
        "one_identity": triples,
    }
    for name, own in (("parts", pairs), ("one_dealing", triples)):
        in_parts = filter(None, map(parts.nearest_in_parts, own))
        crossings[name] = list(dict.fromkeys([*in_parts, *own]))  # the others must be refused
    crossings["over_time"] = list(over_time.crossings())
    crossings["extensions"] = list(extensions.crossings())
    crossings["refusal"] = list(dict.fromkeys(crossing for crossing, _ in refused()))
    return ((name, crossing) for name, own in crossings.items() for crossing in own)


def run(name: str, c: Crossing, seed: int = 0) -> Checked:
    rng = np.random.default_rng([seed, zlib.crc32(f"{name} {c}".encode())])
    try:
        return CHECKS[name](c, rng)
    except InputError as error:
        return Checked([Finding("refused", str(error))], 0)
    except Exception:
        return Checked([Finding("crashed", traceback.format_exc(limit=-3))], 0)
