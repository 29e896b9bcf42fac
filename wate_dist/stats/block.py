"""A block of resamples, at which models and estimates are evaluated together.

Whatever has `resampled` may have `over(block)` beside it, which gives the same numbers for every
resample at once. It need only handle the regular ones. It marks the others as unsettled, and those
are then computed one by one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from wate_dist.stats.arrays import Bools, Floats

T = TypeVar("T")


class OneByOne(Exception):
    """No resample of this estimate can be evaluated in a block."""


@dataclass(eq=False)
class Block:
    counts: Floats  # (B, n)
    refit_scores: bool
    prepared: dict[Any, Any]  # what all blocks of one sample share
    unsettled: Bools = field(init=False)
    _known: dict[int, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.unsettled = np.zeros(len(self.counts), bool)

    def __len__(self) -> int:
        return len(self.counts)

    def of(self, part: Any) -> Any:
        """`part.over(self)`, computed once. A subclass that resamples its own way has none."""
        if id(part) not in self._known:
            owner = next(kind for kind in type(part).__mro__ if "resampled" in vars(kind))
            if "over" not in vars(owner):
                raise OneByOne
            self._known[id(part)] = part.over(self)
        return self._known[id(part)]

    def once(self, owner: object, prepare: Callable[[], T]) -> T:
        if owner not in self.prepared:
            self.prepared[owner] = prepare()
        return self.prepared[owner]
