"""The estimands by name."""

import re
from collections.abc import Callable

from wate_dist import checks
from wate_dist.errors import InputError, unknown
from wate_dist.stats.own_estimands import Estimand, Own, verified
from wate_dist.stats.tilts import (
    ATC,
    ATE,
    ATEN,
    ATM,
    ATO,
    ATT,
    ATTO,
    OWATT,
    Beta,
    Trapezoid,
)
from wate_dist.stats.tilts import Tilt as Tilt
from wate_dist.stats.tilts import Words as Words

TILTS: dict[str, Tilt] = {tilt.name: tilt for tilt in (ATE, ATT, ATO, ATM, ATEN, ATC, ATTO, OWATT)}
_PARAMETRIC: dict[str, Callable[[str, float], Tilt]] = {"ATB": Beta.of, "ATTZ": Trapezoid.of}
_RESERVED = ("unweighted", "covariate")  # headings beside the estimands in the balance table
_LATER = {"ATTO", "OWATT"}  # a released program may have given these names to its own
PAPER_ESTIMANDS = ("ATE", "ATT", "ATO", "ATM", "ATEN")


def _by_name(text: str) -> Tilt:
    name = text.replace(" ", "").upper()
    for tilt in TILTS.values():
        if tilt.name.upper() == name:
            return tilt
    call = re.fullmatch(r"(\w+)\((-?\d+\.?\d*)\)", name)
    if call and call[1] in _PARAMETRIC:
        value = float(call[2])
        return _PARAMETRIC[call[1]](f"{call[1]}({value:.15g})", value)
    raise unknown("estimand", text, [*TILTS, *(f"{family}(3)" for family in _PARAMETRIC)])


def _tilt(item: object) -> Tilt:
    if isinstance(item, Tilt):
        return item
    if callable(item):
        item = Estimand(getattr(item, "__name__", "custom").strip("<>"), item)
    if not isinstance(item, Estimand):
        return _by_name(str(item))
    if not isinstance(item.name, str) or not item.name.strip() or not item.name.isprintable():
        raise InputError(f"An estimand's name must be printable text, not {item.name!r}.")
    return Own(item.name, verified(item))


def parse_estimands(given: object) -> tuple[Tilt, ...]:
    """Read ids, `Estimand`s and bare tilting functions, dropping repeated ids."""
    found: dict[str, Tilt] = {}
    for tilt in map(_tilt, checks.as_list(given)):
        name, own = tilt.name, isinstance(tilt, Own)
        reserved = name in found or name in _RESERVED or name.upper() in TILTS.keys() - _LATER
        if (own and reserved) or isinstance(found.get(name), Own):
            raise InputError(
                f"The estimand name {name!r} is taken. Name yours with Estimand(name, g)."
            )
        if not tilt.other_populations().keys() <= {0, 1}:
            raise InputError(
                f"other_populations of {name} must number the treated 0 and the controls 1."
            )
        found[name] = tilt
    if not found:
        raise InputError("Give at least one estimand, such as ATE or ATO.")
    return tuple(found.values())
