"""The settings as the user gave them, and ways to check one.

Each part of an analysis reads its own. One that is set and that nobody reads is refused, so no
setting can be accepted and then ignored.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from wate_dist import checks
from wate_dist.errors import Diagnostic, InputError
from wate_dist.settings import Key
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.parser import Source

T = TypeVar("T")
Parser = Callable[[str, Any], T]  # of a key and its value


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    value = value.source if isinstance(value, Formula) else value
    return value.text if isinstance(value, Source) else value


class Traits(NamedTuple):
    """What the other choices must know of the design, which is chosen first."""

    randomized: bool = False
    blocked: bool = False  # any strata are then a trial's, and not a survey's
    has_target: bool = False
    by_means: bool = False  # the target is known only by those
    replicated: bool = False  # a survey has replicate weights

    @property
    def needs_weights(self) -> bool:
        """If not, there is no overlap, weighted balance or confounding to show."""
        return self.has_target or not self.randomized


class Given:
    def __init__(self, values: Mapping[str, Any], keys: Mapping[str, Key]) -> None:
        self._values, self._keys = values, keys
        self._read: set[str] = set()
        self.design = Traits()
        self.needs_covariates = True  # or else the weights are had without any
        self.learns = False  # learners take the place of the working models
        self.unused: list[Diagnostic] = []
        self.applied: dict[str, Any] = dict.fromkeys(keys)  # as plain values; None if not read

    def peek(self, key: str) -> Any:
        return self._values.get(key, self._keys[key].default)

    def is_set(self, key: str) -> bool:
        value, default = self.peek(key), self._keys[key].default
        return value is not None and (default is None or str(value).lower() != str(default).lower())

    def default_to(self, key: str, value: object) -> None:
        """For a setting whose usual default does not suit this analysis."""
        if not self.is_set(key):
            self._values = {**self._values, key: value}

    def read(self, key: str, parse: Parser[T]) -> T:
        value = parse(key, self.peek(key))
        self.record(key, _plain(value))
        return value

    def record(self, key: str, applied: object) -> None:
        """Note how a setting was applied, for `Result.settings`."""
        self._read.add(key)
        self.applied[key] = applied

    def warn_if_set(self, key: str, reason: str) -> None:
        """For a setting with no effect. A released version accepted it, so it cannot be refused."""
        if self.is_set(key):
            message = f"{key} has no effect here, since {reason}."
            self.unused.append(Diagnostic("unused_setting", message, key))

    def refuse_unread(self, analysis: str) -> None:
        for key in self._values:
            if key in self._keys and key not in self._read and self.is_set(key):
                if needed := self._keys[key].needs:
                    raise InputError(f"{key} needs {needed}. Set that too, or leave {key} out.")
                raise InputError(f"{key} has no effect on {analysis}. Leave it out.")


def as_it_is(key: str, value: Any) -> Any:
    return value


def text(key: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} must be a word or a few, not {value!r}.")
    return value.strip()


def column(key: str, value: object) -> str:
    if not isinstance(value, str | int) or value == "":
        given = "It is not set" if value is None else f"It is a {type(value).__name__}"
        raise InputError(f"{key} must be the name of a column. {given}.")
    return str(value)


def optional(parse: Parser[T]) -> Parser[T | None]:
    return lambda key, value: None if value is None else parse(key, value)


def one_of(*valid: str) -> Parser[str]:
    return lambda key, value: checks.choice(key, value, valid)


def columns(key: str, values: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column(f"Each of {key}", each) for each in checks.as_list(values)))


def columns_or_all(key: str, values: object) -> tuple[str, ...] | bool:
    if isinstance(values, bool):
        return values
    found = columns(key, values)
    return found == ("true",) if found in (("true",), ("false",)) else found  # from a command line


def mapping(key: str, given: Any, meaning: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{key} must map {meaning}.")
    return {str(name): value for name, value in (given or {}).items()}


def labels(key: str, given: object) -> dict[str, str]:
    return {name: str(label) for name, label in mapping(key, given, "names to labels").items()}


def labels_of_values(key: str, given: object) -> dict[str, dict[str, str]]:
    found = mapping(key, given, "columns to their values' labels: {'sex': {0: 'Male'}}")
    return {name: labels(f"{key}.{name}", own) for name, own in found.items()}


def criteria(key: str, given: object) -> dict[str, Source]:
    """By name. A lone condition has an empty one."""
    if not isinstance(given, Mapping):
        return {} if given is None else {"": Source.parse(key, given)}
    names = (text(f"Each name in {key}", str(name)) for name in given)
    return {
        name: Source.parse(f"{key}.{name}", each)
        for name, each in zip(names, given.values(), strict=True)
    }


def expressions(key: str, given: object) -> dict[str, Source]:
    found = mapping(key, given, "new names to expressions: derive.NAME='log2(y)'")
    return {name: Source.parse(f"{key}.{name}", each) for name, each in found.items()}


formula = optional(Formula.parse)
