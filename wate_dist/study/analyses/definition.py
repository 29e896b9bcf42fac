"""What such a study is made of."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wate_dist import checks
from wate_dist.backends.shipping import Shipped
from wate_dist.errors import InputError
from wate_dist.study.custom_scenario import EFFECT
from wate_dist.study.functions import find_function, fingerprint
from wate_dist.study.generator import Generator
from wate_dist.study.scenario import DataSource, GeneratorError, Population


@dataclass(frozen=True)
class OwnAnalysis:
    name: str
    function: Shipped
    code: str


def read_analyses(given: object) -> tuple[OwnAnalysis, ...]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "analyses must map names to functions of (data, seed): {'mine': function} in Python, "
            "or {mine: {_target_: module.function}} in a file."
        )
    analyses = []
    for name, entry in given.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"An analysis's name must be text, not {name!r}.")
        keywords = dict(entry) if isinstance(entry, Mapping) else {"_target_": entry}
        function = find_function(f"analyses.{name}", keywords.pop("_target_", None))
        if isinstance(function, type):  # as Hydra would, make the object that is to be called
            try:
                function = find_function(f"analyses.{name}", function(**keywords))
            except TypeError as error:
                raise InputError(f"Cannot make analyses.{name} from its class: {error}") from error
        elif keywords:
            function = functools.partial(function, **keywords)
        shipped = Shipped(function, f"The analysis {name!r}")
        analyses.append(OwnAnalysis(name, shipped, fingerprint(function)))
    return tuple(analyses)


def truth_function(given: object) -> Callable[..., Any] | None:
    """The function of the condition, if `truth` is one or names one."""
    if isinstance(given, Mapping) and "_target_" in given:
        keywords = dict(given)
        function = find_function("truth", keywords.pop("_target_"))
        return functools.partial(function, **keywords) if keywords else function
    return given if callable(given) else None


def read_truth(given: object) -> dict[str, float]:
    if not isinstance(given, Mapping | None) and not hasattr(given, "items"):
        raise InputError("truth must map labels to values, such as {'ATE': 1.0, 'ATO': 0.8}.")
    items = () if given is None else given.items()
    return {str(label): checks.number(f"truth.{label}", value) for label, value in items}


@dataclass(frozen=True)
class GeneratedSource:
    """A generator's data, with whatever columns it has."""

    name: str
    sample_size: int
    generator: Generator
    known: DataSource | None  # the same generator, if it gives the true scores and means too
    effects = (EFFECT,)

    @property
    def population_key(self) -> str | None:
        return self.known.population_key if self.known else None

    def describe(self) -> dict[str, Any]:
        return {"sample_size": self.sample_size, "parameters": self.generator.parameters}

    def table(self, rng: np.random.Generator, effect: str) -> Any:
        import pandas as pd

        data = self.generator(rng, self.sample_size)
        if isinstance(data, pd.DataFrame):
            return data
        rule = f"{self.generator.title} must return a data frame, or a mapping of columns"
        if not isinstance(data, Mapping):
            raise GeneratorError(f"{rule}, not a {type(data).__name__}.")
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise GeneratorError(f"{rule}: {error}") from error

    def population(self) -> Iterator[Population]:
        return self.known.population() if self.known else iter(())
