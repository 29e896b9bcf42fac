"""The record of what an analysis did, from which its methods paragraph is written."""

from collections.abc import Iterable

from wate_dist.analysis.prepare import Layout
from wate_dist.reporting.findings import Account
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.inference import Inference
from wate_dist.stats.status import Status


def account_of(layout: Layout, means: ArmMeans, inference: Inference) -> Account:
    def terms(columns: Iterable[int]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(layout.terms[j] for j in columns if j))

    options, scores = layout.options, means.weighting.scores
    in_score = terms(scores.columns)
    in_outcome = terms(j for model in means.models for j in model.design.index)
    aliased = {"score model": (scores.model.aliased if scores.model else (), in_score)}
    for name, model in zip(layout.arms.names, means.models, strict=False):
        aliased[f"{name} arm's outcome model"] = model.aliased, in_outcome
    dropped = {
        model: tuple(layout.labels[j] for j in columns if layout.terms[j] in stated)
        for model, (columns, stated) in aliased.items()
    }
    return Account(
        outcome_meaning=layout.outcome_meaning,
        derived=tuple(name for name in options.derive if name in options.used),
        score_terms=in_score,
        outcome_terms=in_outcome,
        dropped={model: lost for model, lost in dropped.items() if lost},
        fewest_resamples={
            method: options.procedure.resamples
            - int((errors.failed_resamples * (errors.status == Status.OK)).max())
            for method, errors in inference.errors.items()
        },
    )
