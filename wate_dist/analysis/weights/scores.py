"""What all weights from a propensity score share: estimands as tilts, and trimming."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from wate_dist import checks
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.weights import extreme_weights, few_carry_the_arm
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, WeightingMethod
from wate_dist.errors import Diagnostic, InputError, counted
from wate_dist.results.description import Sentence, WeightsDescription
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.estimands import PAPER_ESTIMANDS
from wate_dist.stats.models.scores import Scores
from wate_dist.stats.own_estimands import Own

_EDGE = 0.02  # scores this near 0 or 1 are extreme, if more than _EDGE_SHARE of rows have one
_EDGE_SHARE = 0.05
_MANY_TRIMMED = 0.05  # for each patient who remains


def _threshold(key: str, value: object) -> float | None:
    return None if value in (None, 0) else checks.number(key, value, 0, 0.5)


def _extremes(layout: Layout, weighting: Weighting) -> Iterator[str]:
    count = len(layout.arms.labels)
    edge = 2 * _EDGE / count
    edge_rows = across.total(lambda: (weighting.scores.e < edge).sum(axis=1))
    # Each arm's score near 0 in turn, and then all equal.
    probes = np.where(np.eye(count, count + 1), 1e-9, 1)
    for t, tilt in enumerate(weighting.tilts):
        g = tilt.g(probes / probes.sum(axis=0))
        for arm, name in enumerate(layout.arms.names):
            if g[arm] < 1e-3 * g.max():  # this arm's weights are bounded
                continue
            if finding := few_carry_the_arm(layout, weighting, arm, t):
                yield finding
            elif edge_rows[arm] > _EDGE_SHARE * layout.sample.table_size:
                where = f"under {edge:.2g} for {name}" if count > 2 else f"within {edge} of {arm}"
                rows = counted(int(edge_rows[arm]), "row")
                yield f"{tilt.name} covers {rows} with scores {where}"


def _about_tilts(spec: Spec) -> Iterator[Diagnostic]:
    for tilt in spec.procedure.estimands:
        if tilt.other_populations():
            yield Diagnostic(
                "different_populations",
                f"{tilt.name} weights the two arms to different populations. So it need not show "
                "no effect when the treatment does nothing. To describe one population, use "
                f"{tilt.words.instead}.",
            )
        if isinstance(tilt, Own) and (place := tilt.estimand.jump()) is not None:
            exception = "" if "boot1" in spec.needs.refusals else ", but for boot1,"
            yield Diagnostic(
                "tilt_jumps",
                f"The tilting function {tilt.name!r} jumps at a score of {place:.3g}. Its "
                f"standard errors{exception} miss the rows that cross there when the scores "
                "are refitted. To leave out extreme scores use trim, or the smooth ATTZ(K).",
                tilt.name,
            )


class ScoreMethod(WeightingMethod, ABC):
    default_estimands = PAPER_ESTIMANDS

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self.refusals = {}
        self.trim = given.read("trim", _threshold)
        self._reason = f"trimmed at {self.trim or 0:g}"  # the key in `excluded`

    def check_arms(self, spec: Spec, arms: Arms) -> None:
        if not all(tilt.is_symmetric for tilt in spec.procedure.estimands):
            self._check_whose_score(arms)

    def _check_whose_score(self, arms: Arms) -> None:
        if not arms.several and arms.treated == 1:
            raise InputError(
                "treated is also the reference, so it is unclear whose probability a score is. "
                "Name the other arm as reference; ATC then describes that arm."
            )

    @abstractmethod
    def scores_for_trimming(self, layout: Layout) -> Floats:
        """(A, n), in the sample's order."""

    def trimmed(self, layout: Layout) -> Table:
        assert self.trim
        if self.trim >= 1 / (count := len(layout.arms.labels)):
            raise InputError(
                f"With {count} arms no row has all its scores above 1/{count}. Lower trim."
            )
        lowest, inside = (
            self.scores_for_trimming(layout).min(axis=0),
            np.empty(layout.sample.n, bool),
        )
        inside[layout.sample.order] = lowest >= self.trim - 1e-15  # 1 - 0.9 is under 0.1
        return layout.table.keep(inside, self._reason)

    def _exclusions(self, layout: Layout) -> dict[str, str]:
        if not self.trim:
            return {}
        if layout.arms.several:
            return {self._reason: f"with a propensity score under {self.trim:g} for some group"}
        limits = f"{self.trim:g} to {1 - self.trim:g}"
        return {self._reason: f"with a propensity score outside the range {limits}"}

    def _about_trimming(self, layout: Layout) -> Iterator[Diagnostic]:
        trimmed = layout.table.excluded.get(self._reason, 0)
        if layout.spec.outcomes and trimmed > _MANY_TRIMMED * layout.sample.table_size:
            yield Diagnostic(
                "trimming_ignored",
                "Many patients were trimmed by estimated scores, and the standard errors take "
                "those who remain as the population. For all patients whose true scores are in "
                "that range, the intervals can be too narrow. Without trim, the ATO or ATTZ(K) "
                "plays down extreme scores, and its intervals allow for that.",
            )

    def weigh(
        self, layout: Layout, scores: Scores, source: list[Sentence], is_estimated: bool = True
    ) -> Fitted:
        """`source` says where the scores came from."""
        spec = layout.spec
        weighting, sentences = Weighting(scores, spec.procedure.estimands), list(source)
        if self._reason in layout.table.excluded and is_estimated:
            sentences.append(
                Sentence(
                    "Scores were estimated once to trim the extreme ones, and again after that."
                )
            )
        sentences += terms.about_tilts(layout)
        description = WeightsDescription(
            sentences=sentences,
            names={tilt.name: terms.weighting_of(tilt, layout) for tilt in weighting.tilts},
            exclusions=self._exclusions(layout),
            is_estimated=is_estimated,
        )
        remedy = "Consider ATO, whose weights are bounded, or set trim."
        extremes = across.findings(_extremes, layout, weighting)
        found = [*extreme_weights(extremes, remedy), *_about_tilts(spec)]
        found += self._about_trimming(layout) if is_estimated else ()
        return Fitted(weighting, description, found, scores.e)
