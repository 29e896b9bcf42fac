"""Every row's out-of-fold predictions, from tasks on the chosen back end."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.weights.learned.learners import Learners
from wate_dist.backends.mapping import map_in_order
from wate_dist.backends.process import one_openmp_thread
from wate_dist.backends.shipping import Shipped
from wate_dist.backends.stops import stopped_a_child, stops_kept
from wate_dist.errors import InputError, counted, listing
from wate_dist.isolation import borrowed_globals, failure_in_words, seed_globals
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.caching import cached
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.folds import draw_folds
from wate_dist.stats.models.learners import named
from wate_dist.stats.models.learners.protocol import Training, fit_and_predict
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.tables.categories import categories

_FEWEST_TO_LEARN_FROM, _MOST_FOLDS = 10, 100
_MOST_SHARED = 20  # sets of scores


@dataclass(frozen=True)
class Learnt:
    """One working model. Its rows are in the user's order, and its columns in their own units."""

    title: str
    learner: str | Shipped
    x: Floats  # (n, p)
    names: list[str]
    y: Floats
    family: str
    learns_from: Bools


@dataclass(frozen=True)
class CrossFitting:
    targets: list[Learnt]
    folds: Ints  # (repeats, n)
    fold_labels: list[str]
    weights: Floats | None
    clusters: Ints | None
    seed: int


class FoldTask(NamedTuple):
    repeat: int
    fold: int
    target: int


@dataclass(frozen=True)
class Predicted:
    values: Floats
    plain: Floats | None  # the GLM's, in the first split
    stack_weights: Floats | None
    warnings: list[str]


def _predict(target: Learnt, training: Training, x: Floats) -> tuple[Floats, Floats | None]:
    if not isinstance(target.learner, str):
        return fit_and_predict(target.learner.load(), training, x, target.names), None
    if target.learner == "auto":
        return named.stack(training, x)
    return named.PREDICTORS[target.learner](training, x), None


def run_task(shared: CrossFitting, task: FoldTask) -> Predicted:
    target, inside = shared.targets[task.target], shared.folds[task.repeat] == task.fold
    seed = Streams(shared.seed, task).integer("learner")
    training = Training(target.x, target.y, target.family, shared.weights, shared.clusters, seed)
    training, x = training.rows(target.learns_from & ~inside), target.x[inside]
    split = f" of split {task.repeat + 1}" * (len(shared.folds) > 1)
    who = f"In fold {shared.fold_labels[task.fold]}{split}, the learner of the {target.title}"
    if not isinstance(target.learner, str):
        target.learner.load()  # a package that a worker lacks is not the learner's fault
    with stops_kept(), borrowed_globals() as caught, one_openmp_thread():
        seed_globals(seed)
        try:
            values, mix = _predict(target, training, x.copy())
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            if stopped_a_child(error):
                raise
            raise InputError(
                f"{who} {failure_in_words(error).strip().rstrip('.')}. "
                f"It was given {counted(len(training.y), 'row')} of {listing(target.names)}."
            ) from error
    if bad := int((~np.isfinite(values)).sum()):
        raise InputError(f"{who} gave {counted(bad, 'prediction')} not finite. Mend or replace it.")
    if target.title == "score" and not ((values >= 0) & (values <= 1)).all():
        raise InputError(f"{who} gave probabilities outside 0 to 1. Mend or replace it.")
    plain = None
    if task.repeat == 0:  # from rows of its own, since a learner may have changed those
        again = Training(target.x, target.y, target.family, shared.weights, None, seed)
        plain = named.glm(again.rows(target.learns_from & ~inside), x)
    texts = [f"{each.category.__name__}: {str(each.message).strip()}" for each in caught]
    first_lines = list(dict.fromkeys(text.partition("\n")[0][:200] for text in texts))
    return Predicted(values.clip(*FAMILIES[target.family].bounds), plain, mix, first_lines)


@dataclass(frozen=True)
class Predictions:
    """In the user's order of rows."""

    fitting: CrossFitting
    values: Floats  # (repeats, targets, n)
    plain: Floats  # (targets, n)
    stack_weights: dict[str, list[Floats]]
    warnings: dict[tuple[str, str], int]  # by model and text

    @cached
    def limits(self) -> tuple[float, float]:
        """Of the scores. The usual 0.01 would reach most rows, if an arm is rare."""
        share = float(np.average(self.fitting.targets[0].y, weights=self.fitting.weights))
        low, high = (min(0.01, float(f"{each / 5:.1g}")) for each in (share, 1 - share))
        return low, 1 - high

    @cached
    def clipped(self) -> Bools:
        """(repeats, n)."""
        return self.values[:, 0] != self.values[:, 0].clip(*self.limits)


def _folds(layout: Layout, learners: Learners, clusters: Ints | None) -> tuple[Ints, list[str]]:
    if isinstance(name := learners.folds, str):
        factor = categories(layout.table.columns[name])
        if not 2 <= len(factor.levels) <= _MOST_FOLDS:
            raise InputError(
                f"folds={name!r} must have 2 to {_MOST_FOLDS} values, but has "
                f"{len(factor.levels):,}. Give a column of fold labels, or a number."
            )
        if (
            clusters is not None
            and len(set(zip(clusters, factor.codes, strict=True))) > max(clusters) + 1
        ):
            assert layout.table.enrolment
            raise InputError(
                f"The folds of {name!r} split clusters of {layout.table.enrolment.column!r}. "
                "Put each cluster in one fold, or give folds as a number."
            )
        return factor.codes[None], factor.levels
    if (units := layout.sample.n_units) < name:
        few = counted(units, "row" if clusters is None else "cluster")
        raise InputError(f"{few} cannot make {name} folds. Use fewer folds.")
    streams, treated = Streams(layout.spec.seed), 1.0 * (layout.arms.of_rows == 0)
    folds = [
        draw_folds(streams.generator(Purpose.FOLDS, repeat), name, treated, clusters)
        for repeat in range(learners.repeats)
    ]
    return np.array(folds), [str(fold + 1) for fold in range(name)]


def _check_sizes(layout: Layout, folds: Ints, labels: list[str]) -> None:
    for arm, name in enumerate(layout.arms.names):
        own = folds[:, layout.arms.of_rows == arm]
        left = own.shape[1] - max(np.bincount(each).max() for each in own)
        if left < _FEWEST_TO_LEARN_FROM or own.shape[1] < len(labels):
            remedy = "Leave learner out"
            if own.shape[1] > _FEWEST_TO_LEARN_FROM:
                remedy += f", or use {'fewer' if own.shape[1] < len(labels) else 'more'} folds"
            raise InputError(
                f"The {name} arm is too small for {len(labels)} folds: of its "
                f"{counted(own.shape[1], 'row')}, {left} are left to learn from when one fold is "
                f"held out. That takes {_FEWEST_TO_LEARN_FROM}, and a row for each fold. {remedy}."
            )


def _features(layout: Layout, columns: tuple[int, ...]) -> tuple[Floats, list[str]]:
    if len(columns) < 2:
        raise InputError("A learner needs covariates, and its formula has none. Give some.")
    raw = layout.raw_columns()
    x = np.column_stack([raw[j - 1] for j in columns[1:]]).astype(float, copy=False)
    return x, [layout.column_names[j] for j in columns[1:]]


def _fitting(layout: Layout, learners: Learners, family: str | None) -> CrossFitting:
    sample, back, arms = layout.sample, np.argsort(layout.sample.order), layout.arms
    features, everyone = _features(layout, layout.models["propensity"]), np.ones(sample.n, bool)
    treated = 1.0 * (arms.of_rows == 0)
    targets = [Learnt("score", learners.by_role["score"], *features, treated, "binomial", everyone)]
    if family:
        if layout.models["outcome_model"] != layout.models["propensity"]:
            features = _features(layout, layout.models["outcome_model"])
        y, learner = sample.outcomes[0, back], learners.by_role["outcome"]
        targets += [
            Learnt(f"{name} arm's outcome", learner, *features, y, family, arms.of_rows == arm)
            for arm, name in enumerate(arms.names)
        ]
    clusters = None if sample.clusters is None else sample.clusters[back]
    folds, labels = _folds(layout, learners, clusters)
    _check_sizes(layout, folds, labels)
    weights = sample.weights[back] if layout.spec.sample_weights else None
    return CrossFitting(targets, folds, labels, weights, clusters, layout.spec.seed)


def _done(layout: Layout, fitting: CrossFitting, tasks: list[FoldTask]) -> Iterable[Predicted]:
    """The outcomes of a protocol share the predictions of the score, whose tasks come first."""

    def run(own: list[FoldTask]) -> Iterable[Predicted]:
        return map_in_order(layout.backend, run_task, fitting, own, "learners fitted")

    if not (memo := layout.table.memo):
        return run(tasks)
    score, count = fitting.targets[0], sum(task.target == 0 for task in tasks)
    inputs: list[object] = [
        score.learner,
        score.names,
        score.x,
        score.y,
        fitting.folds,
        fitting.seed,
    ]
    inputs += [fitting.weights, fitting.clusters]
    shared = memo.get("learned scores", _MOST_SHARED, inputs, lambda: list(run(tasks[:count])))
    return [*shared, *run(tasks[count:])]


def cross_fit(layout: Layout, learners: Learners, family: str | None) -> Predictions:
    """With a `family`, the outcome is predicted too."""
    fitting, n = _fitting(layout, learners, family), layout.sample.n
    shape = len(fitting.folds), len(fitting.targets)
    found = Predictions(fitting, np.empty((*shape, n)), np.empty((shape[1], n)), {}, {})
    # The scores have the most rows, so they go first, and the last tasks are short.
    cells = itertools.product(range(shape[1]), range(shape[0]), range(len(fitting.fold_labels)))
    tasks = [FoldTask(repeat, fold, target) for target, repeat, fold in cells]
    for task, predicted in zip(tasks, _done(layout, fitting, tasks), strict=True):
        inside, title = fitting.folds[task.repeat] == task.fold, fitting.targets[task.target].title
        found.values[task.repeat, task.target, inside] = predicted.values
        if predicted.plain is not None:
            found.plain[task.target, inside] = predicted.plain
        if predicted.stack_weights is not None:
            found.stack_weights.setdefault(title, []).append(predicted.stack_weights)
        for text in predicted.warnings:
            found.warnings[title, text] = found.warnings.get((title, text), 0) + 1
    return found
