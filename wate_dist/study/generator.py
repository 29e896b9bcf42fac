"""The user's function that draws a data set."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from wate_dist.backends.shipping import Shipped
from wate_dist.backends.stops import stopped_a_child
from wate_dist.errors import InputError
from wate_dist.isolation import failure_in_words
from wate_dist.study.conditions.condition import level_text
from wate_dist.study.functions import asked_for, find_function, fingerprint, further_parameters
from wate_dist.study.scenario import GeneratorError, replicate_of


@dataclass(frozen=True)
class Generator:
    function: Shipped
    parameters: dict[str, Any]
    code: str
    condition: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, target: object) -> Self:
        function = find_function("scenario._target_", target)
        name = target if isinstance(target, str) else getattr(function, "__name__", "function")
        return cls(Shipped(function, f"The generator {name}"), {}, fingerprint(function))

    def with_parameters(self, parameters: object, condition: dict[str, Any]) -> Self:
        """It shares the function, which is then sent to workers once for all conditions."""
        if not isinstance(parameters, Mapping | None):
            raise InputError("parameters must map the generator's keywords to their values.")
        return replace(self, parameters=dict(parameters or {}), condition=condition)

    @cached_property
    def parameters_digest(self) -> str:
        return hashlib.sha256(level_text(self.parameters).encode(errors="replace")).hexdigest()

    @property
    def title(self) -> str:
        return self.function.title

    @cached_property
    def _keywords(self) -> tuple[dict[str, Any], list[str]]:
        """The parameters that it is given, and what else it asks for."""
        generate, given = self.function.load(), self.parameters
        accepted = further_parameters(generate)
        if accepted is not None and "**" not in accepted:
            # Any other factor reaches it, or an analysis, through `condition`.
            factors = {name.removeprefix("scenario.parameters.") for name in self.condition}
            given = {k: v for k, v in given.items() if k in accepted or k not in factors}
        return given, [name for name in asked_for(generate) if name not in given]

    def __call__(self, rng: np.random.Generator, n: int) -> Any:
        """A data frame, or a mapping of columns."""
        generate, (keywords, asked) = self.function.load(), self._keywords
        if asked:
            offered = {"condition": dict(self.condition), "replicate": replicate_of(rng)}
            keywords = keywords | {name: offered[name] for name in asked}
        try:
            data = generate(rng, n, **keywords)
        except (MemoryError, ImportError, OSError) as error:  # this machine's, not this replicate's
            raise InputError(f"{self.title} failed with {type(error).__name__}: {error}") from error
        except (Exception, SystemExit) as error:
            if stopped_a_child(error):
                raise
            raise GeneratorError(f"{self.title} {failure_in_words(error)}") from error
        return data.to_pandas() if hasattr(type(data), "to_pandas") else data
