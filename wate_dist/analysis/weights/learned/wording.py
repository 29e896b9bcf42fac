"""How the learners were fitted, in a paper's words."""

from collections.abc import Iterator

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.weights.learned.learners import Learners
from wate_dist.errors import Diagnostic, listing
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series

CROSS_FITTING = Reference(
    "Chernozhukov V, Chetverikov D, Demirer M, et al",
    "Double/debiased machine learning for treatment and structural parameters",
    "Econom J. 2018;21(1):C1-C68",
)
_NAMED = {
    "auto": "a cross-validated stack of a generalized linear model, a ridge model with splines and "
    "interactions, and gradient boosting",
    "boosting": "gradient boosting",
    "forest": "a random forest",
    "lasso": "the cross-validated lasso",
    "glm": "a generalized linear model",
}


def _unread(layout: Layout, learners: Learners) -> Iterator[tuple[str, list[str]]]:
    for role in learners.by_role:
        columns = layout.models["propensity" if role == "score" else "outcome_model"]
        if names := learners.unread(role, [layout.column_names[j] for j in columns[1:]]):
            yield role, names


def about_unread(layout: Layout, learners: Learners) -> Iterator[Diagnostic]:
    for role, names in _unread(layout, learners):
        yield Diagnostic(
            "learner_drops_covariates",
            f"The {role} learner's ColumnTransformer drops {listing(map(repr, names))}. If that "
            "is a confounder, the effects can be biased. Set remainder='passthrough' in it.",
            role,
        )


def sentences(
    layout: Layout, learners: Learners, folds: int, limits: tuple[float, float]
) -> Iterator[Sentence]:
    names = {role: _NAMED.get(name, name) for role, name in learners.names.items()}
    on = {key: terms.on(layout, layout.terms_of(own)) for key, own in layout.models.items()}
    yield Sentence(
        f"Propensity scores were estimated by {names['score']}, {on['propensity']}, and were "
        f"limited to the range {limits[0]:g} to {limits[1]:g}."
    )
    if "outcome" in names:
        kind = "the same learner" if names["outcome"] == names["score"] else names["outcome"]
        yield Sentence(f"The outcome was predicted in each group by {kind}, {on['outcome_model']}.")
    for role, unread in _unread(layout, learners):
        yield Sentence(f"The learner of the {role} left out {series(unread)}.")
    how = ", which kept clusters whole" if layout.n_clusters else ""
    if isinstance(learners.folds, str):
        how = f", as given by {layout.labels.name(learners.folds)}"
    if learners.repeats > 1:
        how += f", and we took the median over {learners.repeats} random splits"
    yield Sentence(f"Predictions were cross-fitted over {folds} folds{how}.", (CROSS_FITTING,))
