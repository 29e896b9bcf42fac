"""A per-protocol analysis in words: its target trial, and its weights."""

from collections.abc import Iterator
from dataclasses import replace

from wate_dist.analysis.outcomes.over_time.models import Models
from wate_dist.analysis.outcomes.time_to_event.columns import TIME
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.analysis.outcomes.time_to_event.wording import Wording
from wate_dist.analysis.weights.truncation import percentile
from wate_dist.references import Reference
from wate_dist.results.description import OutcomeDescription, Sentence
from wate_dist.results.labels import Labels, quoted, series
from wate_dist.stats.effects.follow_up import FollowUp

TARGET_TRIAL = Reference(
    "Hernan MA, Robins JM",
    "Using big data to emulate a target trial when a randomized trial is not available",
    "Am J Epidemiol. 2016;183(8):758-764",
)
CLONING = Reference(
    "Hernan MA",
    "How to estimate the effect of treatment duration on survival outcomes using observational "
    "data",
    "BMJ. 2018;360:k182",
)
SEQUENTIAL = Reference(
    "Danaei G, Rodriguez LA, Cantero OF, Logan R, Hernan MA",
    "Observational data for comparative effectiveness research: an emulation of randomised trials "
    "of statins and primary prevention of coronary heart disease",
    "Stat Methods Med Res. 2013;22(1):70-96",
)


def order_within_a_period(has_loss: bool, delay: int) -> str:
    last = "any event"
    if has_loss:
        last = "any event, before any loss" if delay else "any loss to follow-up, before any event"
    return f"Within a period, covariates came first, then treatment, and then {last}."


def on(labels: Labels, terms: list[str]) -> str:
    return f"on {series([labels.name(term) for term in terms])}" if terms else "with no covariates"


class StrategyWording(Wording):
    def __init__(self, models: Models, survival: Survival, follow_up: FollowUp) -> None:
        super().__init__(models.layout, replace(survival, time=TIME), follow_up)
        self._models, self._trial = models, models.trial
        self.axis = f"Time, {self.unit}"

    def protocol(self) -> dict[str, str]:
        """The rows of a target trial's table."""
        layout, trial, columns = self._layout, self._trial, self._trial.followed.periods.columns
        name, named = layout.labels.name(layout.spec.treatment), layout.labels.arm_labels
        treated, control = (
            quoted(named[k]) if k in named else f"{name} = {k}" for k in layout.arms.labels
        )
        strategies = f"One strategy was to have {treated} in every period, and the other {control}."
        zero = "Time zero was each person's first period, whose treatment gave their group."
        if trial.is_sequential:
            zero = (
                "Each period in which a person was eligible was the time zero of a trial, and its "
                "treatment gave their group in that trial."
            )
        if trial.grace is not None:
            strategies = (
                f"One strategy was to start {treated} by period {trial.grace}, counting from 0, at "
                "the usual time or else in that period, with any treatment afterwards. The other "
                f"was to have {control} in every period."
            )
            zero = (
                "Time zero was each person's first period, in which they had a clone in each group."
            )
        return {
            "Strategies": strategies,
            "Time zero": zero,
            "Follow-up": (
                "Follow-up was censored in the first period that departed from the group's "
                "strategy."
            ),
            "Order within a period": order_within_a_period(bool(columns.lost), columns.delay),
            "Contrast": "We estimated the per-protocol effect.",
        }

    def _weights(self) -> Iterator[Sentence]:
        terms, labels, trial = self._models.terms, self._layout.labels, self._trial
        if "starting" in terms:
            yield Sentence(
                "A clone's weight was the inverse probability of not having been censored, from a "
                f"logistic regression for starting treatment {on(labels, terms['starting'])}."
            )
        if "adherence" in terms:
            yield Sentence(
                "In each period, the weight was divided by the probability of having adhered so "
                f"far, from a logistic regression in each group {on(labels, terms['adherence'])}."
            )
        if "loss" in terms:
            is_pooled = trial.is_sequential or trial.grace is not None
            yield Sentence(
                "Weights were also divided by the probability of not having been lost to "
                "follow-up, from a logistic regression "
                f"{'' if is_pooled else 'in each group '}{on(labels, terms['loss'])}."
            )
        if trial.quantile:
            yield Sentence(
                "Within each group and period, weights were truncated at their "
                f"{percentile(trial.quantile)}."
            )

    def _curves(self) -> Iterator[Sentence]:
        source = SEQUENTIAL if self._trial.is_sequential else CLONING
        is_plain = self._trial.grace is None and not self._trial.is_sequential
        *design, contrast = self.protocol().values()
        yield Sentence(contrast, (TARGET_TRIAL,) if is_plain else (TARGET_TRIAL, source))
        yield from map(Sentence, design)
        yield from self._weights()
        method = "Aalen-Johansen" if self._competing else "Kaplan-Meier"
        yield Sentence(f"We estimated each group's risk by the weighted {method} method.")

    def description(self) -> OutcomeDescription:
        own, protocol = super().description(), self.protocol()
        printed = [*own.printed, f"The effect is per protocol. {protocol['Strategies']}"]
        title = own.title.replace(f" over {TIME}: weighted curves", ": per protocol")
        return replace(own, title=title, printed=printed)
