"""The user's function that draws a data set."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from wate_dist.backends.shipping import Shipped
from wate_dist.backends.stops import stopped_a_child
from wate_dist.errors import InputError
from wate_dist.isolation import failure_in_words
from wate_dist.study.conditions.condition import level_text
from wate_dist.study.functions import find_function, fingerprint
from wate_dist.study.scenario import GeneratorError


@dataclass(frozen=True)
class Generator:
    function: Shipped
    parameters: dict[str, Any]
    code: str

    @classmethod
    def of(cls, target: object) -> Self:
        function = find_function("scenario._target_", target)
        name = target if isinstance(target, str) else getattr(function, "__name__", "function")
        return cls(Shipped(function, f"The generator {name}"), {}, fingerprint(function))

    def with_parameters(self, parameters: object) -> Self:
        """It shares the function, which is then sent to workers once for all conditions."""
        if not isinstance(parameters, Mapping | None):
            raise InputError("parameters must map the generator's keywords to their values.")
        return replace(self, parameters=dict(parameters or {}))

    @cached_property
    def parameters_digest(self) -> str:
        return hashlib.sha256(level_text(self.parameters).encode(errors="replace")).hexdigest()

    @property
    def title(self) -> str:
        return self.function.title

    def __call__(self, rng: np.random.Generator, n: int) -> Any:
        """A data frame, or a mapping of columns."""
        generate = self.function.load()
        try:
            data = generate(rng, n, **self.parameters)
        except (MemoryError, ImportError, OSError) as error:  # this machine's, not this replicate's
            raise InputError(f"{self.title} failed with {type(error).__name__}: {error}") from error
        except (Exception, SystemExit) as error:
            if stopped_a_child(error):
                raise
            raise GeneratorError(f"{self.title} {failure_in_words(error)}") from error
        return data.to_pandas() if hasattr(type(data), "to_pandas") else data
