"""Propensity scores that the table holds, which are treated as known."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.choice import ForImputation
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.roles import refuse_values
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted
from wate_dist.analysis.weights.scores import ScoreMethod
from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.stats.methods import METHODS
from wate_dist.stats.models.scores import Scores, fit_scores
from wate_dist.tables.columns import Numbers

_ROUNDING = 0.021  # by which the scores of several arms may miss a total of 1
_MISCALIBRATED = 1.2  # the odds that the scores give, over those of the data


class SuppliedScores(ScoreMethod):
    title, chosen_by = "supplied propensity scores", ("propensity_scores",)
    works_in_parts = True

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        if given.is_set("propensity"):
            raise InputError("Give propensity (a model to fit) or propensity_scores, not both.")
        self._by_arm: dict[str, str] = {}
        if isinstance(given.peek("propensity_scores"), Mapping):
            self._by_arm = given.read("propensity_scores", parse.labels)
            self.roles = {f"propensity_scores {arm}": name for arm, name in self._by_arm.items()}
        else:
            self.roles = {"propensity_scores": given.read("propensity_scores", parse.column)}
        self._column = ", ".join(self.roles.values())
        reason = (
            "it accounts for fitting the score model, and propensity_scores supplies the scores"
        )
        self.refusals = {name: reason for name, own in METHODS.items() if own.needs_fitted_scores}

    def check_arms(self, spec: Spec, arms: Arms) -> None:
        self._check_whose_score(arms)
        if arms.several and set(self._by_arm) != set(arms.labels):
            example = {arms.labels[arm]: f"score_{arms.labels[arm]}" for arm in arms.shown}
            raise InputError(
                "One column gives the scores of two arms. For several, propensity_scores must map "
                f"each arm to its column, as in {example}."
            )
        if self._by_arm and not arms.several:
            raise InputError("For two arms, give propensity_scores as the treated arm's column.")

    def _read(self, table: Table, name: str) -> Floats:
        e = table.numbers(name, "score")
        remedy = "Give each row's probability of treatment, or remove those rows."
        outside, rule = ~((e > 0) & (e < 1)), "strictly between 0 and 1"
        refuse_values(name, "propensity score", e, outside, rule, remedy)
        return e

    def for_imputation(self, table: Table) -> ForImputation:
        scores = {name: self._read(table, name) for name in self.roles.values()}
        return ForImputation({name: Numbers(np.log(e / (1 - e))) for name, e in scores.items()})

    def _scores(self, layout: Layout) -> Scores:
        names = (
            [self._by_arm[arm] for arm in layout.arms.labels] if self._by_arm else [self._column]
        )
        e = np.array([self._read(layout.table, name)[layout.sample.order] for name in names])
        if not self._by_arm:
            return fit_scores(replace(layout.sample, known_scores=e[0]), ())
        if count := across.count(np.abs(e.sum(axis=0) - 1) > _ROUNDING):
            raise InputError(
                f"The scores in {listing(map(repr, names))} do not add up to 1 in "
                f"{counted(count, 'row')}. Give each patient's probabilities of these very arms."
            )
        return Scores(layout.sample, e / e.sum(axis=0), None)

    def scores_for_trimming(self, layout: Layout) -> Floats:
        return self._scores(layout).e

    def _about(self, layout: Layout, e: Floats) -> Iterator[Diagnostic]:
        sample, beyond = layout.sample, [name for name in layout.spec.estimands if name != "ATE"]
        if beyond and across.only_value(e) is None:  # the scores then define the target population
            yield Diagnostic(
                "scores_taken_as_known",
                f"The scores in {self._column!r} are treated as known. If they were estimated, "
                f"every method's intervals for {listing(beyond)} can be too narrow. To allow for "
                "that, give their model as propensity instead.",
            )
        if self._by_arm:
            return
        first, second = across.each(
            lambda rows: across.mean(e[rows], sample.weights[rows]), sample.arms
        )
        if (
            second - first
            > 3 * across.sd(e) * np.sqrt(sum(1 / n for n in sample.table_sizes)) + 1e-9
        ):
            arm, other = layout.arms.labels
            yield Diagnostic(
                "scores_reversed",
                f"The scores in {self._column!r} were taken as the probability of {arm!r}, but "
                f"they are higher in {other!r}. If they are that arm's, derive 1 minus them, or "
                "the effects are wrong.",
            )
        else:
            yield from self._about_average(layout, e)

    def _about_each(self, layout: Layout, scores: Floats) -> Iterator[Diagnostic]:
        """Columns that were given to the wrong arms are lower in those arms than elsewhere."""
        for arm, (e, z) in enumerate(zip(scores, layout.sample.z, strict=True)):
            inside, outside = (across.mean(e[own], layout.sample.weights[own]) for own in (z, ~z))
            if outside - inside > 3 * across.sd(e) / np.sqrt(layout.sample.table_sizes[arm]) + 1e-9:
                label = layout.arms.labels[arm]
                yield Diagnostic(
                    "scores_reversed",
                    f"The scores in {self._by_arm[label]!r} were taken as the probability of "
                    f"{label!r}, but they are higher in the other arms. Check which column is "
                    "whose.",
                    label,
                )
            yield from self._about_average(layout, e, arm)

    def _about_average(self, layout: Layout, e: Floats, arm: int = 0) -> Iterator[Diagnostic]:
        """Probabilities of treatment must average the share that is treated."""
        sample = layout.sample
        average, share = across.each(lambda x: across.mean(x, sample.weights), (e, sample.z[arm]))
        surprises = sample.counted(sample.by_unit(((sample.z[arm] - e) * sample.weights)[None]))[0]
        mean, units = across.mean(surprises), sample.count_units()
        beyond_chance = abs(mean) * np.sqrt(units) > 4 * across.sd(surprises)
        odds_ratio = average * (1 - share) / (share * (1 - average))
        if beyond_chance and abs(np.log(odds_ratio)) > np.log(_MISCALIBRATED):
            yield Diagnostic(
                "scores_miscalibrated",
                f"The scores in {self._by_arm.get(layout.arms.labels[arm], self._column)!r} "
                f"average {average:.2f}, but {share:.0%} are in the arm "
                f"{layout.arms.labels[arm]!r}. So they are not these patients' probabilities of "
                "it, as happens with balanced class weights or with scores from another sample, "
                "and the effects are biased. Leave propensity_scores out, to fit them here.",
            )

    def fit(self, layout: Layout) -> Fitted:
        scores, name = self._scores(layout), series([*map(layout.labels.name, self.roles.values())])
        source = Sentence(f"Propensity scores were taken from {name}, and were treated as known.")
        fitted = self.weigh(layout, scores, [source], is_estimated=False)
        whose = "each arm" if self._by_arm else layout.arms.labels[0]
        found = across.findings(self._about, layout, scores.e[0])
        found += across.findings(self._about_each, layout, scores.e) if self._by_arm else []
        line = (
            f"Scores come from {self._column}, as the probability of {whose}, and "
            "are treated as known."
        )
        return replace(
            fitted,
            description=replace(fitted.description, printed=[line]),
            diagnostics=[*fitted.diagnostics, *found],
        )
