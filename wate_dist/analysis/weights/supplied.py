"""Propensity scores that the table holds, which are treated as known."""

from collections.abc import Iterator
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
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.results.description import Sentence
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.stats.methods import METHODS
from wate_dist.stats.models.scores import Scores, fit_scores
from wate_dist.tables.columns import Numbers

_MISCALIBRATED = 1.2  # the odds that the scores give, over those of the data


class SuppliedScores(ScoreMethod):
    title, chosen_by = "supplied propensity scores", ("propensity_scores",)
    works_in_parts = True

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        if given.is_set("propensity"):
            raise InputError("Give propensity (a model to fit) or propensity_scores, not both.")
        self._column = given.read("propensity_scores", parse.column)
        self.roles = {"propensity_scores": self._column}
        reason = (
            "it accounts for fitting the score model, and propensity_scores supplies the scores"
        )
        self.refusals = {name: reason for name, own in METHODS.items() if own.needs_fitted_scores}

    def check_arms(self, spec: Spec, arms: Arms) -> None:
        self._check_whose_score(arms)
        if arms.several:
            raise InputError(
                "propensity_scores gives the scores of two arms. For several, give their model as "
                "covariates or propensity."
            )

    def _read(self, table: Table) -> Floats:
        e = table.numbers(self._column, "score")
        remedy = "Give each row's probability of treatment, or remove those rows."
        outside, rule = ~((e > 0) & (e < 1)), "strictly between 0 and 1"
        refuse_values(self._column, "propensity score", e, outside, rule, remedy)
        return e

    def for_imputation(self, table: Table) -> ForImputation:
        e = self._read(table)
        return ForImputation({self._column: Numbers(np.log(e / (1 - e)))})

    def _scores(self, layout: Layout) -> Scores:
        e = self._read(layout.table)[layout.sample.order]
        return fit_scores(replace(layout.sample, known_scores=e), ())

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

    def _about_average(self, layout: Layout, e: Floats) -> Iterator[Diagnostic]:
        """Probabilities of treatment must average the share that is treated."""
        sample = layout.sample
        average, share = across.each(lambda x: across.mean(x, sample.weights), (e, sample.z[0]))
        surprises = sample.counted(sample.by_unit(((sample.z[0] - e) * sample.weights)[None]))[0]
        mean, units = across.mean(surprises), sample.count_units()
        beyond_chance = abs(mean) * np.sqrt(units) > 4 * across.sd(surprises)
        odds_ratio = average * (1 - share) / (share * (1 - average))
        if beyond_chance and abs(np.log(odds_ratio)) > np.log(_MISCALIBRATED):
            yield Diagnostic(
                "scores_miscalibrated",
                f"The scores in {self._column!r} average {average:.2f}, but {share:.0%} are in the "
                f"arm {layout.arms.labels[0]!r}. So they are not these patients' probabilities of "
                "it, as happens with balanced class weights or with scores from another sample, "
                "and the effects are biased. Leave propensity_scores out, to fit them here.",
            )

    def fit(self, layout: Layout) -> Fitted:
        scores, name = self._scores(layout), layout.labels.name(self._column)
        source = Sentence(f"Propensity scores were taken from {name}, and were treated as known.")
        fitted = self.weigh(layout, scores, [source], is_estimated=False)
        line = (
            f"Scores come from {self._column}, as the probability of {layout.arms.labels[0]}, and "
            "are treated as known."
        )
        return replace(
            fitted,
            description=replace(fitted.description, printed=[line]),
            diagnostics=[*fitted.diagnostics, *across.findings(self._about, layout, scores.e[0])],
        )
