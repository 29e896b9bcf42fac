"""The crude effect, with no weights and no outcome model. It is computed when it is first read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.inference import estimate_all
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.pooling import rubins_estimates
from wate_dist.analysis.record import Analysis, Estimated, Evidence
from wate_dist.backends.process import one_thread
from wate_dist.errors import InputError
from wate_dist.results.records import Crude
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.known import KnownWeights
from wate_dist.stats.inference import CLOSED_FORMS
from wate_dist.stats.procedure import Procedure
from wate_dist.stats.tilts import ATE


def _without_covariates(layout: Layout) -> Layout:
    """It holds little, since a result keeps it. A model of missing outcomes keeps its intercept."""
    spec, table, sample = layout.spec, layout.table, layout.sample
    closed = tuple(method for method in spec.procedure.methods if method in CLOSED_FORMS)
    procedure = replace(spec.procedure, estimands=(ATE,), methods=closed or ("sand",))
    others = set(spec.used) - set(spec.outcomes)
    columns = {name: own for name, own in table.columns.items() if name not in others}
    return replace(
        layout,
        spec=replace(spec, procedure=procedure, augmented=False, standardized=False),
        table=replace(table, columns=columns, enrolment=None, memo=None),
        sample=replace(sample, columns=np.broadcast_to(1.0, (1, sample.n))),  # with no copy
        models={"censoring_model": (0,)} if spec.needs.outcome.may_be_missing else {},
        factors={},
        released={},
        outside=None,
        is_crude=True,
    )


def _estimated(layout: Layout, outcome: Outcome) -> Estimated | None:
    """None where it is undefined, as a ratio is when a crude mean is negative."""
    try:
        weights = outcome.reweigh(layout, KnownWeights.equal(layout.sample))
        effects = outcome.effects(layout, weights, layout.table)
    except InputError:
        return None
    with one_thread():  # since it is read after the analysis has ended
        return estimate_all(layout, effects) if effects else None


def _sizes(layout: Layout) -> Floats:
    return KnownWeights.equal(layout.sample).effective_sizes


def _pooled(parts: list[Estimated | None], units: int) -> Estimated | None:
    defined = [part for part in parts if part]
    with np.errstate(all="ignore"):
        return rubins_estimates(defined, units) if len(defined) == len(parts) else None


def _frame(evidence: "CrudeEvidence", analysis: Analysis) -> pd.DataFrame | None:
    """The same rows stand under every estimand, so that the table lines up with `Result.table`."""
    if not (estimated := evidence.estimated.get()):
        return None
    spec = replace(analysis.spec, procedure=evidence.procedure)
    summary = replace(analysis.summary, effective_sizes=evidence.sizes.get())
    table = Frames(replace(analysis, spec=spec, summary=summary), estimated).effects()
    parts = [table.assign(estimand=name) for name in analysis.spec.estimands]
    return pd.concat(parts, ignore_index=True)


@dataclass(frozen=True)
class CrudeEvidence(Evidence):
    estimated: Later[Estimated | None]
    procedure: Procedure
    sizes: Later[Floats]  # (A, 1): the effective ones, under any sampling weights

    @classmethod
    def of(cls, layout: Layout, outcome: Outcome) -> Self:
        bare = _without_covariates(layout)
        sizes = across.later(_sizes, bare)
        return cls(across.later(_estimated, bare, outcome), bare.spec.procedure, sizes)

    def compute(self) -> None:
        self.estimated.get()
        self.sizes.get()

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        estimated = Later(_pooled, [part.estimated.get() for part in parts], units)
        return replace(self, estimated=estimated)

    def record(self, analysis: Analysis) -> Crude:
        return Crude(Later(_frame, self, analysis))
