"""The study is weighted to a target population that is given as a second table."""

import os
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.data import roles
from wate_dist.analysis.data.layout import Layout, Outside, lay_out
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics import exact_balance
from wate_dist.analysis.diagnostics.weights import extreme_weights, few_carry_the_arm
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import randomization, terms
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.record import Evidence
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, WeightingMethod, Work
from wate_dist.analysis.weights.transport.agreement import stacked
from wate_dist.analysis.weights.transport.sources import SourceEvidence, clusters_of_sources
from wate_dist.analysis.weights.transport.target import about_size, read_target
from wate_dist.errors import Diagnostic, InputError, counted, without_secrets
from wate_dist.references import Reference
from wate_dist.results.description import Sentence, WeightsDescription
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.balancing import Calibrated
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.transport import Transported
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.methods import WILD
from wate_dist.stats.tilts.standard import Everyone
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column
from wate_dist.tables.loading import Loaded

TRANSPORT = Reference(
    "Dahabreh IJ, Robertson SE, Steingrimsson JA, Stuart EA, Hernan MA",
    "Extending inferences from a randomized trial to a new target population",
    "Stat Med. 2020;39(14):1999-2014",
)
_REMEDY = "Narrow the target to patients who could have been in the study, or use fewer covariates."


class Transport(WeightingMethod):
    title, chosen_by = "a target population", ("target",)
    also_reads = ("weighting", "randomization")
    default_estimands = (Everyone("TATE"),)
    refuses: ClassVar[dict[str, str]] = {
        "trim": "leaving patients out of the study would not narrow the target. Narrow that table"
    }

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        self._given = given.peek("target")
        is_path = isinstance(self._given, str | os.PathLike)
        given.record("target", without_secrets(os.fspath(self._given)) if is_path else "a table")
        self._includes_study = (
            given.read("target_population", parse.one_of("outside", "all")) == "all"
        )
        self._weights = given.read("target_weights", parse.optional(parse.column))
        self._source = given.read("source", parse.optional(parse.column))
        self._balances = given.read("weighting", parse.one_of("logistic", "ebal")) == "ebal"
        self._randomized = given.read("randomization", randomization.read)
        self.blocked = self._randomized == "blocks"
        self.models = {"participation": given.read("participation", parse.formula)}
        if not (self._randomized or self._balances):
            self.models["propensity"] = given.read("propensity", parse.formula)
        # Only then does the estimate need no more of the target than its means.
        self._suits_means = self._balances and not outcome.augmented
        self.roles = {"source": self._source} if self._source else {}
        self.refusals = dict.fromkeys(WILD, "it is defined for a single table")

    def check(self, spec: Spec) -> None:
        if spec.estimands != ["TATE"]:
            raise InputError("With target, the estimand is the TATE. Leave estimands out.")
        if self._source and self._source in spec.underlying(spec.predictors):
            raise InputError(
                f"The source {self._source!r} is among the covariates, but the target has no "
                "source. Remove it: it enters the treatment's score by itself."
            )
        if self._source and self._balances:
            raise InputError(
                "source cannot be used with weighting='ebal', which has no score in which to allow "
                "for each source's own share of treated patients. Leave weighting out."
            )
        if self._source and self._includes_study:
            raise InputError(
                "source cannot be used with target_population='all', since each source would then "
                "have a population of its own. Add the sources' rows to the target instead."
            )

    def read_tables(self, data: Loaded, spec: Spec, notes: list[Diagnostic]) -> Loaded:
        self._target, study = read_target(self._given, self._weights, data, spec, notes)
        self._given = None  # or workers would be sent the whole table
        notes += about_size(self._target.table, spec, self._suits_means)
        return study

    def predictors_of_gaps(self, table: Table) -> dict[str, Column]:
        return {self._source: categories(table.columns[self._source])} if self._source else {}

    def _case_weights(self, table: Table, target: Table, spec: Spec) -> tuple[Floats, float]:
        """Also what a weight of 1 stands for, on the scale of the population's own weights."""
        both = [roles.read_weights(table, spec), None]
        both[1] = target.numbers(self._weights, "weight") if self._weights else None
        study, other = (
            np.ones(len(own.rows)) if weights is None else weights
            for weights, own in zip(both, (table, target), strict=True)
        )
        if self._includes_study:  # one population, so both must be on one scale
            weights = np.concatenate([study, other])
            return weights, float(weights.mean())
        return np.concatenate([study / study.mean(), other / other.mean()]), float(other.mean())

    def lay_out(self, table: Table, work: Work, notes: list[Diagnostic]) -> Layout:
        spec, arms = work.spec, self.checked_arms(table, work.spec)
        target = self._target.like(table, spec.by)
        names = dict.fromkeys([*spec.predictors, *spec.balance_covariates])
        columns = {name: stacked(name, table.columns[name], target.columns[name]) for name in names}
        if self._source:  # the target's rows need a value, though they are not in that model
            rows = np.append(np.arange(len(table.rows)), np.zeros(len(target.rows), int))
            columns[self._source] = table.columns[self._source][rows]
        weights, unit = self._case_weights(table, target, spec)
        outside = Outside(
            columns,
            weights,
            unit,
            self._includes_study,
            self._source,
            self._target.clusters_of(target),
        )
        return lay_out(table, spec, arms, work.outcome.read, notes, outside=outside)

    def _score_columns(self, layout: Layout) -> tuple[int, ...]:
        """With none, the score is known."""
        columns = (*layout.models.get("propensity", ()), *layout.models.get("source", ()))
        return tuple(dict.fromkeys(columns))

    def _weigh(self, layout: Layout, found: list[Diagnostic]) -> Weights:
        sample, columns = layout.sample, layout.models["participation"]
        if self._balances:
            with np.errstate(all="ignore"):
                balanced = Calibrated.fit(
                    sample, columns, self._includes_study | ~sample.in_an_arm, 0
                )
            exact_balance.check_calibration(layout, balanced, "the target", _REMEDY)
            found += exact_balance.about_weightless(layout, balanced, "TATE")
            return balanced
        weights = Transported.fit(
            sample, columns, self._score_columns(layout), self._includes_study
        )
        if count := weights.without_counterpart:
            names = exact_balance.culprits(
                layout, columns, ~sample.in_an_arm, slice(0, len(layout.order))
            )
            raise InputError(
                f"Nobody in the study is like {counted(count, 'row')} of the target, least of all "
                f"in {names}. Check that both tables have the same units and codes. {_REMEDY}"
            )
        if weights.scores and weights.scores.lack_overlap:
            raise InputError(
                "Complete separation: the covariates or the source predict the treatment exactly. "
                "Remove covariates that follow from the treatment."
            )
        return weights

    def _population(self, layout: Layout) -> Iterator[Sentence]:
        labels, count = layout.labels, layout.sample.n - len(layout.order)
        whom = f"{labels.count(count)} outside the study, of whom only covariates were known"
        both = ", together with those in the study" if self._includes_study else ""
        yield Sentence(f"The target population was represented by {whom}{both}.")
        if self._weights:
            yield Sentence(f"They had sampling weights, given by {labels.name(self._weights)}.")
        if layout.spec.subset:
            applied = "applied to them too" if self._target.in_subset else "not applied to them"
            yield Sentence(f"The criteria for inclusion were {applied}.")
        if lacking := self._target.table.excluded.get("incomplete"):
            yield Sentence(f"From the target's data we left out {lacking:,} with a missing value.")
        if (name := layout.spec.cluster) and layout.spec.outcomes:
            how = "They were taken as independent of each other."
            if clusters := self._target.clusters:
                how = f"They lay in {len(clusters.levels):,} clusters of {labels.name(name)}."
            yield Sentence(how)

    def _sentences(self, layout: Layout) -> Iterator[Sentence]:
        yield from self._population(layout)
        if self._randomized:
            yield from randomization.sentences(layout)
        on = terms.on(layout, layout.terms_of(layout.models["participation"]))
        if self._balances:
            yield Sentence(
                f"Each group was weighted to the target's means by entropy balancing {on}."
            )
            return
        inverse = "inverse probability" if self._includes_study else "inverse odds"
        yield Sentence(
            f"Each weight was the {inverse} of being in the study, from a logistic regression "
            f"{on}, divided by the probability of the treatment that was received.",
            (TRANSPORT,),
        )
        if columns := self._score_columns(layout):
            kind = "multinomial logistic" if layout.arms.several else "logistic"
            on = terms.on(layout, layout.terms_of(columns))
            yield Sentence(f"That probability came from a {kind} regression in the study, {on}.")
        if self._source:
            yield Sentence(
                f"The study combined several sources, given by {layout.labels.name(self._source)}."
            )
        if self._source and layout.spec.outcomes:
            yield Sentence(
                "We also carried each source to the target alone, and compared their effects by a "
                "Wald test that allowed for the shared target."
            )
            if 1 in clusters_of_sources(layout, self._source).values():
                yield Sentence(
                    f"In that, the {layout.labels.unit} of a source that was a single cluster were "
                    "taken as independent."
                )

    def fit(self, layout: Layout) -> Fitted:
        found = list(randomization.about_errors(layout))
        found += self._target.about_clusters(layout)
        weights, count = self._weigh(layout, found), layout.sample.n - len(layout.order)
        heavy = (
            few_carry_the_arm(layout, weights, arm, 0) for arm in range(len(layout.arms.labels))
        )
        found += extreme_weights(list(filter(None, heavy)), _REMEDY)
        description = WeightsDescription(
            sentences=list(self._sentences(layout)),
            printed=[
                f"The target population is {counted(count, 'row')} of another table"
                f"{', and the rows of the study' if self._includes_study else ''}."
            ],
            names={"TATE": "weighting to the target population"},
            populations={"TATE": "the target population"},
            target_size=layout.sample.n if self._includes_study else count,
        )
        scores = None
        if isinstance(weights, Transported) and weights.scores and not self._randomized:
            scores = weights.scores.e[:, : len(layout.order)]
        return Fitted(weights, description, found, scores)

    def evidence(
        self, layout: Layout, fitted: Fitted, estimates: Sequence[Estimate], work: Work
    ) -> tuple[Evidence, ...]:
        if not self._source:
            return ()
        if len(layout.factors[self._source].levels) < 2:
            raise InputError(f"The source {self._source!r} has one value only. Leave source out.")
        evidence = SourceEvidence.of(layout, self._source, estimates, work.outcome)
        if evidence.ended_early and "censoring_model" in layout.models:
            raise InputError(
                f"The source {evidence.ended_early} was not followed to every horizon, so no "
                "censoring weights can stand for its patients there. Choose horizons that all "
                "sources reach."
            )
        return (evidence,)
