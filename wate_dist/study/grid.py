"""The built-in analyses: the paper's grid of working models, estimands and variance methods."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.means import ArmMeans, arm_means, fit_outcomes
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.inference import infer
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.models.scores import fit_scores
from wate_dist.stats.procedure import Procedure
from wate_dist.stats.sample import Sample
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import STATUS_LABELS, Status
from wate_dist.stats.streams import Purpose
from wate_dist.stats.variance.intervals import Interval
from wate_dist.store import shards
from wate_dist.store.manifest import Manifest
from wate_dist.study.definition import Study
from wate_dist.study.functions import Code
from wate_dist.study.scenario import (
    MESSAGE_LENGTH,
    SPECIFICATIONS,
    GeneratorError,
    OutcomeModel,
    Scenario,
    WorkingModels,
    replicate_streams,
)

# Trouble that a result survived, indexed by separated + 2 * rank_deficient.
CAVEATS = ("none", "separated", "rank_deficient", "separated,rank_deficient")


def _estimates(study: Study, working: WorkingModels, sample: Sample) -> list[ArmMeans]:
    """One for each effect and specification. Each distinct model is fitted once."""

    @functools.cache
    def weighting(columns: tuple[int, ...]) -> Weighting:
        return Weighting(fit_scores(sample, columns), study.procedure.estimands)

    @functools.cache
    def fitted(model: OutcomeModel) -> tuple[GLM, ...]:
        return fit_outcomes(sample, model.outcome, model.columns, FAMILIES[working.family])

    pairs = [
        (working.scores[score], working.outcomes[effect][outcome])
        for effect in study.effects
        for score, outcome in map(SPECIFICATIONS.__getitem__, study.analyses.names)
    ]
    return [ArmMeans(weighting(score), model.outcome, fitted(model)) for score, model in pairs]


def _caveat(estimate: ArmMeans) -> int:
    models = [model for model in (estimate.weighting.scores.model, *estimate.models) if model]
    return any(model.separated for model in models) + 2 * any(model.aliased for model in models)


def _columns(study: Study, shard: shards.Shard) -> tuple[dict[str, Any], list[shards.Remark]]:
    """The value columns, ordered as `shards.grid_table` expects; and the generator's failures."""
    scenario: Scenario = study.sources[shard.scenario]
    working, procedure = scenario.models, study.procedure
    contrasts = Contrasts(((0, 1),), SCALES[procedure.scale])
    pairings = len(study.effects) * len(study.analyses.names)
    shape = (len(shard), pairings, len(procedure.estimands), len(procedure.methods))
    effect, se = np.full((2, *shape), np.nan)
    skewness, df = np.zeros(shape), np.full(shape, np.inf)
    status, caveat, failed, irregular = np.zeros((4, *shape), np.int32)
    failures = []

    for i in range(len(shard)):
        streams = replicate_streams(study.seed, scenario.name, shard.start + i)
        try:
            sample = scenario.sample(streams.generator(Purpose.DATA))
        except GeneratorError as error:
            status[i], message = Status.GENERATOR_FAILED, str(error)[:MESSAGE_LENGTH]
            failures.append(shards.Remark(shard.start + i, study.effects[0], "", "error", message))
            continue
        if 0 in sample.sizes:
            status[i] = Status.EMPTY_ARM
            continue
        estimates = _estimates(study, working, sample)
        reported = [arm_means(each.weighting, each.outcome, each.models) for each in estimates]
        result = infer(reported, contrasts, procedure, streams)
        effect[i] = result.effect[:, 0, :, None]
        caveat[i] = np.array([_caveat(each) for each in estimates])[:, None, None]
        for j, (method, errors) in enumerate(result.errors.items()):
            cells = i, ..., j
            se[cells], status[cells] = errors.se[:, 0], errors.status[:, 0]
            failed[cells] = errors.failed_resamples[:, 0]
            irregular[cells] = errors.irregular_resamples[:, 0]
            if method == "jack_skew":
                skewness[cells], df[cells] = errors.skewness[:, 0], errors.df[:, 0]
        if working.sandwich_needs_full_rank and "sand" in procedure.methods:
            deficient = [any(model.aliased for model in each.models) for each in estimates]
            sandwich = deficient, slice(None), procedure.methods.index("sand")
            status[i][sandwich], se[i][sandwich] = Status.RANK_DEFICIENT, np.nan

    with np.errstate(all="ignore"):
        low, high = Interval(effect, se, skewness, df).limits(study.level)
    return {
        "estimate": contrasts.scale.reported(effect).ravel(),
        "se": se.ravel(),
        "ci_low": contrasts.scale.reported(low).ravel(),
        "ci_high": contrasts.scale.reported(high).ravel(),
        "status": shards.labels(status, STATUS_LABELS),
        "caveat": shards.labels(caveat, CAVEATS),
        "failed_resamples": failed.ravel(),
        "irregular_resamples": irregular.ravel(),
    }, failures


@dataclass(frozen=True)
class Grid:
    """Its analyses share their fits and resamples, and so are computed together."""

    names: tuple[str, ...]

    def describe(self, procedure: Procedure) -> dict[str, Any]:
        return {"specifications": self.names, **procedure.describe()}

    def code(self) -> list[Code]:
        return []

    def compute(
        self, study: Study, manifest: Manifest, shard: shards.Shard, verbose: bool
    ) -> tuple[pa.Table, shards.Notes]:
        values, failures = _columns(study, shard)
        return shards.grid_table(shard, manifest, values), shards.Notes(failures)
