"""Every row's out-of-fold predictions, from tasks on the chosen back end."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.weights.learned.learners import Learners
from wate_dist.analysis.weights.learned.models import Learnt
from wate_dist.backends.mapping import map_in_order
from wate_dist.backends.process import one_openmp_thread
from wate_dist.backends.stops import stopped_a_child, stops_kept
from wate_dist.errors import InputError, counted, listing
from wate_dist.isolation import borrowed_globals, failure_in_words, seed_globals
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.caching import cached
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.folds import draw_folds
from wate_dist.stats.models.learners import named
from wate_dist.stats.models.learners.protocol import Training, fit_and_predict
from wate_dist.stats.models.learners.sparse import sparse_lasso, with_departures
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.tables.categories import categories

_FEWEST_TO_LEARN_FROM, _MOST_FOLDS = 10, 100
_MOST_SHARED = 20  # sets of scores
_OF_NO_NAMES = "does not have valid feature names"  # as LightGBM says of every array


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
    stack_weights: dict[str, float]
    warnings: list[str]


def _predict(target: Learnt, training: Training, x: Any) -> tuple[Floats, dict[str, float]]:
    if not isinstance(target.learner, str):
        return fit_and_predict(target.learner.load(), training, x, target.names), {}
    if training.y.min() == training.y.max():
        return np.full(x.shape[0], training.y[0]), {}
    if target.features.codes is not None:
        arms = range(len(target.names) - target.arms, len(target.names))
        return sparse_lasso(*with_departures(training, x, arms)), {}
    if target.learner == "super_learner":
        from wate_dist.stats.models.learners.super_learner import STACKED, super_learner

        values, mix = super_learner(training, x, target.arms)
        return values, dict(zip(STACKED, mix, strict=True))
    if target.learner == "auto":
        values, mix = named.stack(training, x)
        return values, dict(zip(named.STACKED, mix, strict=True))
    return named.PREDICTORS[target.learner](training, x), {}


def _rows_of(shared: CrossFitting, task: FoldTask, with_codes: bool) -> tuple[Training, Any]:
    """Those to learn from, and those to predict."""
    target, inside = shared.targets[task.target], shared.folds[task.repeat] == task.fold
    copies, rows = np.nonzero(target.learns_from & ~inside)
    if len(rows) < 2:
        raise InputError(f"Too few rows are left to learn the {target.title}. Leave learner out.")
    clusters = None if shared.clusters is None else shared.clusters[rows]
    training = Training(
        target.x(copies, rows, with_codes),
        target.y[copies, rows],
        target.family,
        None if shared.weights is None else shared.weights[rows],
        rows if clusters is None and len(target.y) > max(target.arms, 1) else clusters,
        Streams(shared.seed, task).integer("learner"),
    )
    copies, rows = np.nonzero(np.broadcast_to(inside, target.y.shape))
    return training, target.x(copies, rows, with_codes)


def run_task(shared: CrossFitting, task: FoldTask) -> Predicted:
    target, (training, x) = shared.targets[task.target], _rows_of(shared, task, with_codes=True)
    split = f" of split {task.repeat + 1}" * (len(shared.folds) > 1)
    who = f"In fold {shared.fold_labels[task.fold]}{split}, the learner of the {target.title}"
    if not isinstance(target.learner, str):
        target.learner.load()  # a package that a worker lacks is not the learner's fault
    with stops_kept(), borrowed_globals() as caught, one_openmp_thread():
        seed_globals(training.seed)
        try:
            values, mix = _predict(target, training, x)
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
    if (
        target.kind in ("score", "participation", "seen")
        and not ((values >= 0) & (values <= 1)).all()
    ):
        raise InputError(f"{who} gave probabilities outside 0 to 1. Mend or replace it.")
    plain = None
    if task.repeat == 0:  # from rows of its own, since a learner may have changed those
        plain = named.glm(*_rows_of(shared, task, with_codes=False))
    caught = [each for each in caught if _OF_NO_NAMES not in str(each.message)]
    texts = [f"{each.category.__name__}: {str(each.message).strip()}" for each in caught]
    first_lines = list(dict.fromkeys(text.partition("\n")[0][:200] for text in texts))
    return Predicted(values.clip(*FAMILIES[target.family].bounds), plain, mix, first_lines)


@dataclass(frozen=True)
class Predictions:
    """In the user's order of rows."""

    fitting: CrossFitting
    values: list[Floats]  # by target, (repeats, copies, n)
    plain: list[Floats]  # likewise, (copies, n)
    stack_weights: dict[str, list[dict[str, float]]]
    warnings: dict[tuple[str, str], int]  # by model and text

    def of(self, kind: str) -> Floats:
        """(repeats, the copies of all such targets, n)."""
        pairs = zip(self.fitting.targets, self.values, strict=True)
        nothing = np.empty((len(self.fitting.folds), 0, self.fitting.folds.shape[1]))
        return np.hstack([nothing, *(own for target, own in pairs if target.kind == kind)])

    @cached
    def limits(self) -> tuple[float, float]:
        """Of the scores. The usual 0.01 would reach most rows, if an arm is rare."""
        weights = 1 if self.fitting.weights is None else self.fitting.weights
        scores = (own for own in self.fitting.targets if own.kind == "score")
        shares = [float(np.average(own.y, weights=own.learns_from * weights)) for own in scores]
        shares = shares or [0.5]
        low, high = (min(0.01, float(f"{each / 5:.1g}")) for each in (min(shares), 1 - max(shares)))
        return low, 1 - high

    @cached
    def raw_scores(self) -> Floats:
        """(repeats, A, n). Nothing, if they are known."""
        own = self.of("score")
        if own.shape[1] == 1:
            return np.hstack([own, 1 - own])
        return own / own.sum(axis=1, keepdims=True).clip(1e-300)

    @cached
    def scores(self) -> Floats:
        """Within their limits."""
        own = self.raw_scores.clip(*self.limits)
        if own.shape[1] == 2:
            return np.hstack([own[:, :1], 1 - own[:, :1]])
        return own / own.sum(axis=1, keepdims=True).clip(1e-300)

    @cached
    def clipped(self) -> Bools:
        """(repeats, the study's rows)."""
        own = self.raw_scores[..., self.fitting.targets[0].learns_from[0]]
        own = own[:, :1] if own.shape[1] == 2 else own
        return (own != own.clip(*self.limits)).any(axis=1)


def _folds(layout: Layout, learners: Learners, clusters: Ints | None) -> tuple[Ints, list[str]]:
    if isinstance(name := learners.folds, str):
        factor = categories(layout.table.columns[name])
        if not 2 <= len(factor.levels) <= _MOST_FOLDS:
            raise InputError(
                f"folds={name!r} must have 2 to {_MOST_FOLDS} values, but has "
                f"{len(factor.levels):,}. Give a column of fold labels, or a number."
            )
        units = np.arange(layout.sample.n) if clusters is None else clusters
        of_units = np.arange(units.max() + 1) % len(factor.levels)  # for any of a target's
        of_units[units[: len(factor.codes)]] = factor.codes
        if (of_units[units[: len(factor.codes)]] != factor.codes).any():
            assert layout.table.enrolment
            raise InputError(
                f"The folds of {name!r} split clusters of {layout.table.enrolment.column!r}. "
                "Put each cluster in one fold, or give folds as a number."
            )
        return of_units[units][None], factor.levels
    if layout.sample.n_units < name:
        few = counted(layout.sample.n_units, "row" if clusters is None else "cluster")
        raise InputError(f"{few} cannot make {name} folds. Use fewer folds.")
    arms, streams = layout.arms.of_rows, Streams(layout.spec.seed)
    strata = np.pad(1.0 - arms, (0, layout.sample.n - len(arms)), constant_values=2)
    folds = [
        draw_folds(streams.generator(Purpose.FOLDS, repeat), name, strata, clusters)
        for repeat in range(learners.repeats)
    ]
    return np.array(folds), [str(fold + 1) for fold in range(name)]


def _check_sizes(layout: Layout, folds: Ints, labels: list[str]) -> None:
    for arm, name in enumerate(layout.arms.names):
        own = folds[:, np.flatnonzero(layout.arms.of_rows == arm)]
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


def _fitting(layout: Layout, learners: Learners, targets: list[Learnt]) -> CrossFitting:
    sample, back = layout.sample, np.argsort(layout.sample.order)
    clusters = None if sample.clusters is None else sample.clusters[back]
    folds, labels = _folds(layout, learners, clusters)
    _check_sizes(layout, folds, labels)
    is_weighted = layout.spec.sample_weights or layout.spec.applied["target_weights"]
    weights = sample.weights[back] if is_weighted else None
    return CrossFitting(targets, folds, labels, weights, clusters, layout.spec.seed)


def _done(layout: Layout, fitting: CrossFitting, tasks: list[FoldTask]) -> Iterable[Predicted]:
    """The outcomes of a protocol share the predictions of the score, whose tasks come first."""

    def run(own: list[FoldTask]) -> Iterable[Predicted]:
        return map_in_order(layout.backend, run_task, fitting, own, "learners fitted")

    scores = [own for own in fitting.targets if own.kind == "score"]
    if not (scores and (memo := layout.table.memo)):
        return run(tasks)
    count, features = sum(task.target < len(scores) for task in tasks), scores[0].features
    inputs: list[object] = [scores[0].learner, features.names, features.dense]
    inputs += [np.array([own.y for own in scores]), scores[0].learns_from, fitting.folds]
    inputs += [fitting.seed, fitting.weights, fitting.clusters]
    if (codes := features.codes) is not None:  # too large for the memo to keep
        inputs += [sha256(own).digest() for own in (codes.data, codes.indices, codes.indptr)]
    shared = memo.get("learned scores", _MOST_SHARED, inputs, lambda: list(run(tasks[:count])))
    return [*shared, *run(tasks[count:])]


def cross_fit(layout: Layout, learners: Learners, targets: list[Learnt]) -> Predictions:
    fitting = _fitting(layout, learners, targets)
    shape = len(fitting.folds), len(targets)
    values = [np.empty((shape[0], *own.y.shape)) for own in targets]
    found = Predictions(fitting, values, [np.empty(own.y.shape) for own in targets], {}, {})
    # The scores have the most rows, so they go first, and the last tasks are short.
    cells = itertools.product(range(shape[1]), range(shape[0]), range(len(fitting.fold_labels)))
    tasks = [FoldTask(repeat, fold, target) for target, repeat, fold in cells]
    for task, predicted in zip(tasks, _done(layout, fitting, tasks), strict=True):
        inside, title = fitting.folds[task.repeat] == task.fold, fitting.targets[task.target].title
        values[task.target][task.repeat][:, inside] = predicted.values.reshape(-1, inside.sum())
        if predicted.plain is not None:
            found.plain[task.target][:, inside] = predicted.plain.reshape(-1, inside.sum())
        if predicted.stack_weights:
            found.stack_weights.setdefault(title, []).append(predicted.stack_weights)
        for text in predicted.warnings:
            found.warnings[title, text] = found.warnings.get((title, text), 0) + 1
    return found
