"""The signatures and help of the Python functions, and their answers to an unknown argument."""

import functools
import inspect
import itertools
import textwrap
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar, cast, get_type_hints

from wate_dist.analysis.plan import declared_keys
from wate_dist.errors import InputError, unknown
from wate_dist.settings import KEYS, EstimateSettings, ReadingKeys, keys_of

F = TypeVar("F", bound=Callable[..., Any])
# What those who come from R's packages or statsmodels try first.
_SYNONYMS = {
    **dict.fromkeys(["weights", "s_weights", "sampling_weights"], "sample_weights"),
    **dict.fromkeys(["formula", "ps_formula"], "propensity"),
    **dict.fromkeys(["ps", "ps_estimate"], "propensity_scores"),
    **dict.fromkeys(["focal", "trtgrp"], "treated"),
    "out_formula": "outcome_model",
    "random_state": "seed",
    "alpha": "level",
}


class ArgumentError(InputError, TypeError):
    """Python's own error for an unknown argument is a TypeError."""


def _answer(function: str, name: str, valid: Collection[str]) -> ArgumentError:
    start = f"{function} has no argument {name!r}."
    if name in keys_of(ReadingKeys):
        return ArgumentError(f"{start} Give it as file_options={{{name!r}: ...}}.")
    if _SYNONYMS.get(name) in valid:
        return ArgumentError(f"{start} Did you mean {_SYNONYMS[name]!r}?")
    if name not in KEYS or name == "write_weights":
        return ArgumentError(str(unknown("argument", name, valid)))
    if function == "estimate" or name in ("time", "event"):
        call = "estimate_survival(data, treatment, time, event, covariates)"
        return ArgumentError(f"{start} For a time to event, call {call}.")
    other = (
        "estimate"
        if name in ("outcome", *get_type_hints(EstimateSettings))
        else "estimate_survival"
    )
    return ArgumentError(f"{start} It belongs to {other}.")


def _by_topic(names: Collection[str]) -> Iterator[str]:
    keys = ((name, key) for name, key in KEYS.items() if name in names)
    for topic, own in itertools.groupby(keys, lambda pair: pair[1].topic):
        lines = (
            textwrap.fill(
                f"{name}: {key.help}", 92, initial_indent="    ", subsequent_indent=" " * 8
            )
            for name, key in own
        )
        yield "\n".join([f"{topic}:", *lines])


def with_settings(settings: type, refused: Collection[str] = ()) -> Callable[[F], F]:
    """Spell out `**settings` in a function's signature, and at "{arguments}" in its help.

    The `refused` ones are let through, for the analysis to say why it cannot use them.
    """

    def spell_out(function: F) -> F:
        signature, types = inspect.signature(function), get_type_hints(settings)
        *own, _ = signature.parameters.values()
        keyword = inspect.Parameter.KEYWORD_ONLY
        more = [
            inspect.Parameter(name, keyword, default=key.default, annotation=types[name])
            for name, key in KEYS.items()
            if name in types
        ]
        names = [parameter.name for parameter in (*own, *more)]

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            for name in given:
                if name not in names and name not in refused and name not in declared_keys():
                    raise _answer(function.__name__, name, names)
            return function(*arguments, **given)

        template = inspect.getdoc(function) or ""  # from 3.13 on, Python itself removes the indent
        checked.__doc__ = template.replace("{arguments}", "\n\n".join(_by_topic(names)))
        checked.__signature__ = signature.replace(parameters=[*own, *more])  # type: ignore[attr-defined]
        return cast(F, checked)

    return spell_out
