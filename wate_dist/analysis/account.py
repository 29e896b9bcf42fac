"""The record of what an analysis did, from which its methods paragraph is written."""

from collections.abc import Iterable, Sequence

from wate_dist.analysis.prepare import Layout
from wate_dist.reporting.parts import Account
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.models.scores import Scores


def account_of(layout: Layout, scores: Scores, models: Sequence[GLM]) -> Account:
    def terms(columns: Iterable[int]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(layout.terms[j] for j in columns if j))

    options, in_score = layout.options, terms(scores.columns)
    in_outcome = terms(j for model in models for j in model.design.index)
    if options.learning:
        in_score, in_outcome = terms(layout.score_columns), terms(layout.outcome_columns)
    aliased = {"score model": (scores.model.aliased if scores.model else (), in_score)}
    for name, model in zip(layout.arms.names, models, strict=False):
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
    )
