"""The working models that learners take over, each with the rows that it learns from."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.weights.learned.learners import Learners
from wate_dist.backends.shipping import Shipped
from wate_dist.errors import InputError
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.effects import learned_curves

ENDINGS = ("event", "competing event", "censoring")


@dataclass(frozen=True)
class Features:
    """Its rows are in the user's order, and its columns in their own units."""

    dense: Floats  # (n, p)
    names: list[str]
    codes: sparse.csr_array | None


@dataclass(frozen=True)
class Learnt:
    """One working model. It may see each patient in several copies, as one for each period."""

    kind: str
    title: str
    learner: str | Shipped
    features: Features
    y: Floats  # (copies, n)
    family: str
    learns_from: Bools  # likewise
    marks: dict[str, Floats] = field(default_factory=dict)  # the columns that tell copies apart
    arms: int = 0  # so many of the last marks indicate the arms, if it learns from them all

    @property
    def names(self) -> list[str]:
        return [*self.features.names, *self.marks]

    def x(self, copies: Ints, rows: Ints, with_codes: bool = True) -> Any:
        marks = (own[copies] for own in self.marks.values())
        dense = np.column_stack([self.features.dense[rows], *marks])
        if self.features.codes is None or not with_codes:
            return dense
        return sparse.hstack([sparse.csr_array(dense), self.features.codes[rows]], format="csr")


class Models:
    def __init__(self, layout: Layout, learners: Learners, codes: sparse.csr_array | None) -> None:
        self._layout, self._learners, self._codes = layout, learners.by_role, codes
        self._raw, self._found = layout.raw_columns(), dict[tuple[int, ...], Features]()
        back = np.argsort(layout.sample.order)
        self._z, self._outcomes = (
            layout.sample.z[:, back],
            layout.sample.outcomes.reshape(-1, len(back))[:, back],
        )
        self._in_study = layout.sample.in_an_arm[back]

    def _features(self, key: str) -> Features:
        layout, models = self._layout, self._layout.models
        columns = (models[key] if key in models else models["outcome_model"])[1:]
        if not columns and self._codes is None:
            raise InputError("A learner needs covariates, and its formula has none. Give some.")
        if columns not in self._found:
            x = np.array([self._raw[j - 1] for j in columns], float).reshape(-1, layout.sample.n)
            names = [layout.column_names[j] for j in columns]
            self._found[columns] = Features(np.ascontiguousarray(x.T), names, self._codes)
        return self._found[columns]

    def _chance(self, kind: str, title: str, key: str, y: Bools, rows: Bools) -> Learnt:
        learner, features = self._learners["score"], self._features(key)
        return Learnt(kind, title, learner, features, y[None].astype(float), "binomial", rows[None])

    def of_weights(self) -> Iterator[Learnt]:
        """Of several arms, each is told from all the others."""
        arms, models = self._layout.arms, self._layout.models
        titles = [f"{name} arm's score" for name in arms.names] if arms.several else ["score"]
        for title, z in zip(titles if "propensity" in models else (), self._z, strict=False):
            yield self._chance("score", title, "propensity", z, self._in_study)
        if "participation" in models:
            everyone, kind = np.ones_like(self._in_study), "participation"
            yield self._chance(kind, kind, kind, self._in_study, everyone)

    def _in_each_arm(self, own: Learnt) -> Iterator[Learnt]:
        """Two learners take all arms together, since those mostly share their shape."""
        names, copies = self._layout.arms.names, len(own.y)
        masks = [own.learns_from & z for z in self._z]
        if own.learner != ("super_learner" if self._codes is None else "lasso"):
            for name, rows in zip(names, masks, strict=True):
                yield replace(own, title=f"{name} arm's {own.title}", learns_from=rows)
            return
        marks = {name: np.tile(values, len(names)) for name, values in own.marks.items()}
        marks |= {f"arm {a}": z.repeat(copies) for a, z in enumerate(np.eye(len(names)))}
        y = np.tile(own.y, (len(names), 1))
        yield replace(own, y=y, learns_from=np.vstack(masks), marks=marks, arms=len(names))

    def of_means(self, families: dict[str, str]) -> Iterator[Learnt]:
        """`families` has that of each of the sample's outcomes, by its name."""
        seen, features = self._in_study, self._features("outcome_model")
        if "censoring_model" in self._layout.models:
            seen = self._outcomes[-1] == 1
            own = self._chance("seen", "follow-up", "censoring_model", seen, self._in_study)
            yield from self._in_each_arm(own)
        for (name, family), y in zip(families.items(), self._outcomes, strict=False):
            own = Learnt(
                name, name, self._learners["outcome"], features, y[None], family, seen[None]
            )
            yield from self._in_each_arm(own)

    def of_hazards(self, horizon: float) -> Iterator[Learnt]:
        time, kind = self._outcomes[:2, self._in_study]
        padding = [(0, 0), (0, int((~self._in_study).sum()))]
        exposed, endings = learned_curves.periods(time, kind, horizon)
        marks = {"period": np.arange(endings.shape[1], dtype=float)}
        for name, left, y in zip(ENDINGS, exposed, endings, strict=True):
            role, key = ("score", "censoring") if name == "censoring" else ("outcome", "outcome")
            features, y = self._features(f"{key}_model"), np.pad(1.0 * y, padding)
            rows, learner = np.pad(left, padding), self._learners[role]
            own = Learnt(name, f"{name} hazard", learner, features, y, "binomial", rows, marks)
            yield from self._in_each_arm(own)
