"""The setting `conditions` becomes a list of values by factor, or is refused."""

import inspect
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from wate_dist import checks
from wate_dist.errors import InputError, listing, unknown
from wate_dist.store.manifest import flatten
from wate_dist.study.conditions.condition import Condition, check_level, level_text

MAX_CONDITIONS = 10_000
PARAMETER = "scenario.parameters."
_NOT_FACTORS = ("name", "_target_", "analyses", "truth", "include", "conditions")
_FORMS = (
    "conditions must map each factor to its levels, as in {'sample_size': [200, 1000]}. Or it "
    "lists the conditions one by one, as a data frame or a list of mappings."
)


def check_count(count: int) -> None:
    if count > MAX_CONDITIONS:
        raise InputError(
            f"The grid has {count:,} conditions, and the limit is {MAX_CONDITIONS:,}. Use fewer "
            "levels, or list the conditions that matter one by one."
        )


def _repeated(texts: Iterable[str]) -> list[str]:
    return [text for text, count in Counter(texts).items() if count > 1]


def _levels(factor: str, given: object) -> list[Any]:
    if isinstance(given, range):
        check_count(len(given))
    levels = checks.as_list(given)
    if not levels:
        raise InputError(f"The factor {factor!r} has no levels. List some, or leave it out.")
    for level in levels:
        check_level(factor, level)
    if twice := _repeated(map(level_text, levels)):
        raise InputError(f"The factor {factor!r} repeats the level {twice[0]}. List it once.")
    return levels


def _crossed(given: Mapping[str, Any]) -> list[dict[str, Any]]:
    levels = {factor: _levels(factor, own) for factor, own in flatten(dict(given)).items()}
    check_count(math.prod(map(len, levels.values())))
    return [dict(zip(levels, row, strict=True)) for row in itertools.product(*levels.values())]


def _listed(rows: list[Mapping[str, Any]]) -> list[dict[str, Any]]:
    check_count(len(rows))
    for number, row in enumerate(rows, 1):
        if row.keys() != rows[0].keys():
            raise InputError(
                f"Condition {number} has the factors {listing(row)}, but the first has "
                f"{listing(rows[0])}. Give every condition the same factors."
            )
        for factor, value in row.items():
            check_level(factor, value)
    if twice := _repeated(Condition("", dict(row)).label for row in rows):
        raise InputError(f"The condition {twice[0]} is repeated. List it once.")
    return [dict(row) for row in rows]


def read_conditions(given: Any) -> list[dict[str, Any]]:
    given = given.to_pandas() if hasattr(given, "to_pandas") else given
    if hasattr(given, "columns"):
        if twice := _repeated(given.columns):
            raise InputError(f"conditions has two columns named {twice[0]!r}. Keep one.")
        given = given.to_dict("records")
    is_crossed = isinstance(given, Mapping)
    mappings = [given] if is_crossed else checks.as_list(given)
    well_formed = (
        isinstance(each, Mapping) and each and all(isinstance(name, str) for name in each)
        for each in mappings
    )
    if not (mappings and all(well_formed)):
        raise InputError(_FORMS)
    rows = _crossed(given) if is_crossed else _listed(mappings)
    for outer, inner in itertools.permutations(map(path_of, rows[0]), 2):
        if f"{inner}.".startswith(f"{outer}."):
            raise InputError(f"Two factors both set {inner}. Keep one.")
    return [{k: v.item() if isinstance(v, np.generic) else v for k, v in r.items()} for r in rows]


def path_of(factor: str) -> str:
    """The key that a factor sets."""
    if factor == "sample_size":
        return "scenario.sample_size"
    if not factor.startswith("scenario."):
        return PARAMETER + factor
    if factor.split(".")[1] in _NOT_FACTORS:
        raise InputError(
            f"{factor} cannot be a factor. Vary sample_size, a parameter of the generator, or "
            "another scenario key."
        )
    return factor


def check_parameters(factors: Iterable[str], generate: Callable[..., Any]) -> None:
    """Each factor that is passed to the generator must be a keyword of it."""
    try:
        parameters = list(inspect.signature(generate).parameters.values())
    except (TypeError, ValueError):  # compiled code may have no signature
        return
    if any(each.kind == each.VAR_KEYWORD for each in parameters):
        return
    names = [each.name for each in parameters[2:]]
    for factor in factors:
        path = path_of(factor)
        if path.startswith(PARAMETER) and path.split(".")[2] not in names:
            raise unknown("factor", factor, ["sample_size", *names])
