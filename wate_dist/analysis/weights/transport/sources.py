"""Each source's own effect in the target, and the test that the sources agree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.pooling import stacked
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.results.records import Sources
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.inference import CLOSED_FORMS, influences
from wate_dist.stats.sample import Sample
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import STATUS_LABELS, Status
from wate_dist.stats.variance import pooling
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.joint import Joint


def _alone(
    estimate: Estimate, kept: Bools, contrasts: Contrasts, method: str
) -> tuple[Floats, Floats, Status]:
    """From these rows alone: the contrasts, and their influences among all the sample's units."""
    whole: Sample = estimate.sample
    effects, by_row = (
        np.full(len(contrasts.pairs), np.nan),
        np.zeros((len(contrasts.pairs), whole.n)),
    )
    status = Status.EMPTY_ARM
    if all(kept[rows].sum() > 1 for rows in whole.arms):
        own = estimate.resampled(kept.astype(np.uint8), refit_scores=True)
        if (status := own.status) == Status.OK:
            (influence,) = influences(own, [CLOSED_FORMS[method](own.sample)])
            effects = contrasts.of(own.values)[:, 0]
            by_row[:, kept] = np.concatenate([*contrasts.influences(own.values, influence)])
    if status == Status.OK and not (np.isfinite(effects).all() and np.isfinite(by_row).all()):
        effects, by_row, status = effects * np.nan, np.zeros(by_row.shape), Status.NOT_FINITE
    return effects, whole.sampling.adjusted(whole.by_unit(by_row)), status


def _differences(effects: Floats, influence: Floats, df: float) -> Joint:
    """Between the sources that have an estimate. They share the target's rows, and so covary."""
    known = np.isfinite(effects).all(axis=1)
    gaps = np.diff(effects[known], axis=0).ravel()
    changes = np.diff(influence[known], axis=0).reshape(len(gaps), influence.shape[-1])
    return Joint(gaps, changes @ changes.T, None, np.array(df))


@dataclass(frozen=True)
class SourceEvidence(Evidence):
    column: str
    sizes: dict[str, dict[str, int]]  # by source, and then by arm
    method: str
    effects: Interval  # (sources, M, C)
    status: Ints  # (sources, M)
    agreement: list[Joint]  # for each measure

    @classmethod
    def of(cls, layout: Layout, column: str, estimates: Sequence[Estimate]) -> Self:
        spec, sample, arms, factor = layout.spec, layout.sample, layout.arms, layout.factors[column]
        method = "jack" if {"jack", "jack_skew"} & set(spec.procedure.methods) else "sand"
        contrasts = Contrasts(arms.pairs(spec.contrasts), SCALES[spec.procedure.scale])
        codes = np.full(sample.n, -1)
        codes[sample.in_an_arm] = factor.codes[layout.order]
        with np.errstate(all="ignore"):
            found = [
                [_alone(each, np.isin(codes, (-1, i)), contrasts, method) for each in estimates]
                for i in factor.shown
            ]
        effects, influence, status = (
            np.array([[own[k] for own in row] for row in found]) for k in range(3)
        )
        se = np.where(np.isfinite(effects), np.linalg.norm(influence, axis=-1), np.nan)
        df, against = sample.sampling.df, slice(len(arms.labels) - 1)  # the reference comes first
        return cls(
            column,
            {
                factor.levels[i]: {
                    arms.labels[a]: int((codes[sample.arms[a]] == i).sum()) for a in arms.shown
                }
                for i in factor.shown
            },
            method,
            Interval(effects, se, np.zeros(se.shape), np.full(se.shape, df)),
            status,
            [
                _differences(effects[:, m, against], influence[:, m, against], df)
                for m in range(len(estimates))
            ],
        )

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        by_measure = zip(*(part.agreement for part in parts), strict=True)
        unknown = Joint(np.empty(0), np.empty((0, 0)), None, np.array(np.inf))
        return replace(
            self,
            effects=pooling.rubin(stacked([part.effects for part in parts]), units),
            status=np.max([part.status for part in parts], axis=0),
            agreement=[
                pooling.rubin_jointly(list(own), units)
                if {len(each.effects) for each in own} == {max(len(own[0].effects), 1)}
                else unknown
                for own in by_measure
            ],
        )

    def tests(self) -> dict[str, list[Joint]]:
        return {"sources": self.agreement}

    def record(self, analysis: Analysis) -> Sources:
        assert analysis.estimated
        frames, parts = Frames(analysis, analysis.estimated), []
        for i, source in enumerate(self.sizes):
            own = Interval(*(each[i, ..., None, None] for each in vars(self.effects).values()))
            labels = np.array(STATUS_LABELS)[self.status[i]][:, None, None, None]
            table = frames.other_effects(
                own, self.method, status=np.broadcast_to(labels, own.se.shape)
            )
            table.insert(1, "source", source)
            parts.append(table)
        return Sources(self.column, self.sizes, pd.concat(parts, ignore_index=True))
