"""Each source's own effect in the target, and the test that the sources agree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.pooling import stacked
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.errors import Diagnostic, listing
from wate_dist.results.description import Sentence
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
from wate_dist.stats.variance.sampling import INDEPENDENT

_FEW_CLUSTERS = 10


def _alone(
    estimate: Estimate, kept: Bools, contrasts: Contrasts, method: str, wanted: Effects
) -> tuple[Floats, Floats, Status]:
    """From these rows alone: the contrasts, and their influences among all the sample's rows."""
    whole: Sample = estimate.sample
    effects, by_row = (
        np.full(len(contrasts.pairs), np.nan),
        np.zeros((len(contrasts.pairs), whole.n)),
    )
    status = Status.EMPTY_ARM
    if all(kept[rows].sum() > 1 for rows in whole.arms):
        own = estimate.resampled(kept.astype(np.uint8), refit_scores=True)
        if (status := wanted.status_of(own)) == Status.OK:
            (influence,) = influences(own, [CLOSED_FORMS[method](own.sample)])
            effects = contrasts.of(own.values)[:, 0]
            by_row[:, kept] = np.concatenate([*contrasts.influences(own.values, influence)])
    if status == Status.OK and not (np.isfinite(effects).all() and np.isfinite(by_row).all()):
        effects, by_row, status = effects * np.nan, np.zeros(by_row.shape), Status.NOT_FINITE
    return effects, by_row, status


def clusters_of_sources(layout: Layout, column: str) -> dict[str, int]:
    """How many clusters each source has. It is empty if the rows are the units."""
    if (clusters := layout.sample.clusters) is None:
        return {}
    factor, study = layout.factors[column], clusters[: len(layout.order)]
    codes = factor.codes[layout.order]
    return {level: len(np.unique(study[codes == i])) for i, level in enumerate(factor.levels)}


def about_sources(layout: Layout) -> Iterator[Sentence]:
    if not (column := layout.outside and layout.outside.source):
        return
    yield Sentence(f"The study combined several sources, given by {layout.labels.name(column)}.")
    if not layout.spec.outcomes:
        return
    yield Sentence(
        "We also carried each source to the target alone, and compared their effects by a Wald "
        "test that allowed for the shared target."
    )
    if 1 in clusters_of_sources(layout, column).values():
        yield Sentence(
            f"In that, the {layout.labels.unit} of a source that was a single cluster were taken "
            "as independent."
        )


def _units(sample: Sample, in_lone_cluster: Bools) -> Sample:
    """The sample whose units the sources' own errors have.

    A source's influences add up to 0, so one that is a single cluster would have no error at all.
    Its effect is then that of this very cluster, within which the patients are independent.
    """
    if sample.clusters is None or not in_lone_cluster.any():
        return sample
    units = np.where(in_lone_cluster, sample.n_units + np.arange(sample.n), sample.clusters)
    return replace(sample, clusters=pd.factorize(units)[0], sampling=INDEPENDENT)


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
    clusters: dict[str, int]  # by source

    @classmethod
    def of(cls, layout: Layout, column: str, wanted: Effects) -> Self:
        estimates = wanted.estimates.values()
        spec, sample, arms, factor = layout.spec, layout.sample, layout.arms, layout.factors[column]
        method = spec.procedure.closed_form
        contrasts = Contrasts(arms.pairs(spec.contrasts), SCALES[spec.procedure.scale])
        codes = np.full(sample.n, -1)
        codes[sample.in_an_arm] = factor.codes[layout.order]
        with np.errstate(all="ignore"):
            found = [
                [
                    _alone(each, np.isin(codes, (-1, i)), contrasts, method, wanted)
                    for each in estimates
                ]
                for i in factor.shown
            ]
        clusters = clusters_of_sources(layout, column)
        lone = [factor.levels.index(source) for source, count in clusters.items() if count == 1]
        sample = _units(sample, np.isin(codes, lone))
        effects, status = (np.array([[own[k] for own in row] for row in found]) for k in (0, 2))
        influence = np.array(
            [[sample.sampling.adjusted(sample.by_unit(own[1])) for own in row] for row in found]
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
            clusters,
        )

    def units(self, analysis: Analysis) -> int | None:
        return None if 1 in self.clusters.values() else analysis.few_units

    @property
    def ended_early(self) -> str:
        """The sources that were not followed to some horizon, for a message."""
        ended = (self.status == Status.NO_FOLLOW_UP).any(axis=1)
        return listing(map(repr, compress(self.sizes, ended)))

    def diagnostics(self) -> Iterator[Diagnostic]:
        if names := self.ended_early:
            yield Diagnostic(
                "no_follow_up",
                f"The source {names} was not followed to every horizon, so it has no effect of its "
                "own there. The combined curves then rest on the other sources, and are biased if "
                "the sources' risks differ. Choose horizons that all of them reach.",
                "sources",
            )
        few = (repr(source) for source, count in self.clusters.items() if 1 < count < _FEW_CLUSTERS)
        if names := listing(few):
            yield Diagnostic(
                "few_clusters_in_source",
                f"The source {names} has under {_FEW_CLUSTERS} clusters, so its own interval can "
                "be much too narrow, and the test that the sources agree can reject too often. "
                "Report the combined effect only.",
            )

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        if 1 in self.clusters.values():
            units = sum(sum(own.values()) for own in self.sizes.values())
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
