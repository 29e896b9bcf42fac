"""Whether a table is read whole or analysed in parts, and what cannot be done in parts."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import psutil

from wate_dist import checks
from wate_dist.analysis.plan import Plan
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import InputError, listing
from wate_dist.notices import say
from wate_dist.settings import KEYS
from wate_dist.stats.methods import WILD
from wate_dist.tables.parts.table import Parts
from wate_dist.tables.request import Request

_NEAREST = {
    "target": "Stack the target under the study as an arm, and take the ATT's weights from weigh",
    "randomization": "Without it, the ATO with the covariates adjusts a trial for chance imbalance",
    "strata": "With cluster and sample_weights alone, the standard errors are a little larger",
    "frequency_weights": "A table that is summed by pattern seldom needs parts",
    "modifiers": "Use by, with groups of the modifier",
    "learner": "Give propensity a formula with splines, or supply propensity_scores",
    "imputation_column": "Analyse each data set with subset, and pool them by Rubin's rules",
    "truncate": "Use trim, or the ATO, whose weights are bounded",
    "censoring_model": "Without it, censoring is taken as independent within each arm",
    "entry": "Keep those who entered at the start, with subset",
    "start": "Derive the time from that start, and keep those still followed then with subset",
}
CONTAINER = Path("/sys/fs/cgroup")
_LIMITS = (("memory.max", "memory.stat"), ("memory/memory.limit_in_bytes", "memory/memory.stat"))


def _refusals(plan: Plan) -> Iterator[tuple[str, str]]:
    """What cannot be done in parts, each with the nearest thing that can."""
    spec = plan.spec
    yield from (
        (key, nearest) for key, nearest in _NEAREST.items() if spec.applied[key] is not None
    )
    if spec.missing == "impute":
        yield "missing='impute'", "Set missing='drop', or derive a category for the missing values"
    if "time" in spec.needs.outcome_roles and spec.augmented:
        yield "An outcome model for a time to event", "The weighted curves need none"
    if wild := [method for method in spec.procedure.methods if method in WILD]:
        yield f"The wild bootstrap {listing(wild)}", "Use boot1, jack or sand"
    for choice in (choice for choice in plan.choices if not choice.works_in_parts):
        yield f"An analysis with {choice.title}", "Use the built-in weights, outcomes and clusters"


def _free_in_container() -> Iterator[int]:
    """Under the limit of this process's control group, and of each one above it."""
    own = ""
    with suppress(OSError, StopIteration):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        own = next(line for line in lines if line.startswith("0::")).partition("/")[2]
    for folder in (Path(own), *Path(own).parents):
        for limit, usage in _LIMITS:
            with suppress(OSError, ValueError):
                counts = dict(map(str.split, (CONTAINER / folder / usage).read_text().splitlines()))
                used = counts.get("anon", counts.get("total_rss", 0))  # the page cache gives way
                yield int((CONTAINER / folder / limit).read_text()) - int(used)


def free_memory() -> int:
    return min(psutil.virtual_memory().available, *_free_in_container(), 2**62)


def _needed(rows: int, columns: int) -> int:
    """Bytes to analyse a table whole, with a third to spare. Measured in docs/performance.md."""
    return rows * (16 * columns + 320)


@dataclass(frozen=True)
class Computing:
    """Where an analysis runs."""

    backend: BackendSettings
    partitioned: bool | None = None
    part_memory: float = KEYS["part_memory"].default  # MB

    @classmethod
    def of(cls, backend: BackendSettings, given: Mapping[str, Any]) -> Self:
        partitioned, megabytes = given.get("partitioned"), given.get("part_memory")
        return cls(
            backend,
            None if partitioned is None else checks.boolean("partitioned", partitioned),
            cls.part_memory
            if megabytes is None
            else checks.whole_number("part_memory", megabytes, 0),
        )

    def _check(self, plans: Sequence[Plan], why: str, otherwise: str) -> None:
        for what, nearest in (refusal for plan in plans for refusal in _refusals(plan)):
            raise InputError(
                f"{why}{what} cannot be used on a table in parts. {nearest}. {otherwise}"
            )

    def choose(
        self, data: Any, plans: Sequence[Plan], requests: Sequence[Request]
    ) -> tuple[Any, bool]:
        """The data as it is to be loaded, and whether that is done part by part."""
        if self.partitioned:
            self._check(plans, "", "Or leave partitioned out, to read the table whole if it fits.")
        if (parts := Parts.of(data, requests, bool(self.partitioned))) is None:
            if self.partitioned:
                raise InputError(
                    "partitioned needs Parquet files, as a path or an unfiltered pyarrow dataset; "
                    "or a Dask, Ray or lazy polars frame. Save the table as Parquet, or leave "
                    "partitioned out."
                )
            return data, False
        columns = len({name for request in requests for name in request.columns})
        needed, free = _needed(parts.rows, columns), free_memory()
        if self.partitioned is False or (self.partitioned is None and needed <= free):
            return data if parts.is_one_file else parts, False
        if not self.partitioned:
            why = f"The table's {parts.rows:,} rows need about {needed / 1e9:.3g} GB"
            why += f", and {free / 1e9:.3g} GB are free"
            self._check(plans, f"{why}. ", "Or set partitioned=False, to try to read it whole.")
            say(f"{why}, so it is analysed in parts.")
        if type(data).__module__.startswith("ray.") and self.backend.name not in ("ray", "serial"):
            raise InputError("Only Ray's workers can read a Ray dataset. Set backend='ray'.")
        return parts, True
