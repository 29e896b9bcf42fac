"""One task: every requested result for a range of one scenario's replicates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wate_dist.stats.fits import fit_models
from wate_dist.stats.inference import infer
from wate_dist.stats.sample import Models
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import STATUS_LABELS, Status
from wate_dist.stats.streams import Purpose
from wate_dist.store import shards
from wate_dist.store.manifest import Manifest
from wate_dist.study.definition import Study
from wate_dist.study.scenario import (
    SPECIFICATIONS,
    GeneratorError,
    WorkingModels,
    replicate_streams,
)

# Trouble that a result survived, indexed by separated + 2 * rank_deficient.
CAVEATS = ("none", "separated", "rank_deficient", "separated,rank_deficient")


def _arrange(study: Study, working: WorkingModels) -> tuple[Models, Any, Any]:
    """The distinct models, and which of them each (effect, specification) pairs."""
    keys = [SPECIFICATIONS[name] for name in study.specifications]
    scores = list(dict.fromkeys(working.scores[score] for score, _ in keys))
    wanted = [
        [working.outcomes[effect][outcome] for _, outcome in keys] for effect in study.effects
    ]
    outcomes = list(dict.fromkeys(model for row in wanted for model in row))
    k = np.array([[scores.index(working.scores[score]) for score, _ in keys]] * len(wanted))
    m = np.array([[outcomes.index(model) for model in row] for row in wanted])
    return Models(tuple(scores), tuple(outcomes), working.family), k, m


def compute(study: Study, shard: shards.Shard) -> tuple[dict[str, Any], dict[int, str]]:
    """The value columns, ordered as `shards.to_table` expects; and the generator's failures."""
    scenario = next(each for each in study.scenarios if each.name == shard.scenario)
    working, procedure = scenario.models, study.procedure
    models, k, m = _arrange(study, working)
    shape = (len(shard), *k.shape, len(procedure.estimands), len(procedure.methods))
    estimate, se = np.full((2, *shape), np.nan)
    status, caveat, failed, irregular = np.zeros((4, *shape), np.int32)
    messages = {}

    for i in range(len(shard)):
        streams = replicate_streams(study.seed, scenario.name, shard.start + i)
        try:
            sample = scenario.sample(streams.generator(Purpose.DATA))
        except GeneratorError as error:
            status[i], messages[shard.start + i] = Status.GENERATOR_FAILED, str(error)[:500]
            continue
        if sample.n_treated in (0, sample.n):
            status[i] = Status.EMPTY_ARM
            continue
        fitted = fit_models(sample, models)
        result = infer(fitted, procedure, streams)
        estimate[i] = SCALES[procedure.scale].reported(result.effect[k, m])[..., None]
        se[i], status[i] = result.se[k, m], result.status[k, m]
        failed[i] = result.failed_resamples[k, m]
        irregular[i] = result.irregular_resamples[k, m][:, :, None]

        in_scores = np.array([fit.separated + 2 * bool(fit.aliased) for fit in fitted.scores])
        in_outcomes = np.array(
            [
                (a.separated or b.separated) + 2 * bool(a.aliased + b.aliased)
                for a, b in fitted.outcomes
            ]
        )
        caveat[i] = (in_scores[k] | in_outcomes[m])[..., None, None]
        if working.sandwich_needs_full_rank and "sand" in procedure.methods:
            cells = (in_outcomes[m] >= 2, slice(None), procedure.methods.index("sand"))
            status[i][cells], se[i][cells] = Status.RANK_DEFICIENT, np.nan

    return {
        "estimate": estimate.ravel(),
        "se": se.ravel(),
        "status": shards.labels(status, STATUS_LABELS),
        "caveat": shards.labels(caveat, CAVEATS),
        "failed_resamples": failed.ravel(),
        "irregular_resamples": irregular.ravel(),
    }, messages


@dataclass(frozen=True)
class Computed:
    data: bytes  # the shard's file
    messages: dict[int, str]


def run_shard(shared: tuple[Study, Manifest], shard: shards.Shard) -> Computed:
    study, manifest = shared
    values, messages = compute(study, shard)
    return Computed(shards.encode(shard, manifest, values, messages), messages)
