"""The user's function that draws a data set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wate_dist.backends.shipping import Shipped
from wate_dist.backends.stops import stopped_a_child
from wate_dist.errors import InputError
from wate_dist.isolation import failure_in_words
from wate_dist.study.functions import find_function, fingerprint
from wate_dist.study.scenario import GeneratorError


@dataclass(frozen=True)
class Generator:
    function: Shipped
    parameters: dict[str, Any]
    code: str

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        target, parameters = settings["_target_"], settings.get("parameters") or {}
        function = find_function("scenario._target_", target)
        if not isinstance(parameters, Mapping):
            raise InputError("parameters must map the generator's keywords to their values.")
        name = target if isinstance(target, str) else getattr(function, "__name__", "function")
        shipped = Shipped(function, f"The generator {name}")
        return cls(shipped, dict(parameters), fingerprint(function))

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
