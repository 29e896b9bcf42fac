"""The measures of a time to event, and how they were estimated, in a paper's words."""

from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.roles import time_unit
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes.time_to_event.curves import events_by
from wate_dist.analysis.outcomes.time_to_event.diagnostics import smallest_early_risk_set
from wate_dist.analysis.outcomes.time_to_event.entry import EXCLUSIONS
from wate_dist.analysis.outcomes.time_to_event.settings import FINE_GRAY, OF_A_TRIAL, Survival
from wate_dist.errors import listing, printable
from wate_dist.references import Reference
from wate_dist.results.description import Measure, OutcomeDescription, Sentence
from wate_dist.results.labels import capitalized, in_sentence, series
from wate_dist.stats.effects.follow_up import FollowUp
from wate_dist.stats.sensitivity import RARE, from_common_hazard

KAPLAN_MEIER = Reference(
    "Kaplan EL, Meier P",
    "Nonparametric estimation from incomplete observations",
    "J Am Stat Assoc. 1958;53(282):457-481",
)
AALEN_JOHANSEN = Reference(
    "Aalen OO, Johansen S",
    "An empirical transition matrix for non-homogeneous Markov chains based on censored "
    "observations",
    "Scand J Stat. 1978;5(3):141-150",
)
COX = Reference(
    "Cox DR", "Regression models and life-tables", "J R Stat Soc Series B. 1972;34(2):187-220"
)
CENSORING_WEIGHTS = Reference(
    "Cheng C, Li F, Thomas LE, Li F",
    "Addressing extreme propensity scores in estimating counterfactual survival functions via "
    "the overlap weights",
    "Am J Epidemiol. 2022;191(6):1140-1151",
)
SUBDISTRIBUTION = Reference(
    "Fine JP, Gray RJ",
    "A proportional hazards model for the subdistribution of a competing risk",
    "J Am Stat Assoc. 1999;94(446):496-509",
)
ADJUSTED_LOG_RANK = Reference(
    "Ye T, Shao J, Yi Y",
    "Covariate-adjusted log-rank test: guaranteed efficiency gain and universal applicability",
    "Biometrika. 2024;111(2):691-705",
)
DOUBLY_ROBUST = Reference(
    "Ozenne BMH, Scheike TH, Staerk L, Gerds TA",
    "On the estimation of average treatment effects with right-censored time to event outcome and "
    "competing risks",
    "Biom J. 2020;62(3):751-763",
)

_FOOTNOTES = {
    FINE_GRAY: "The subdistribution hazard ratio says which group's cumulative incidence is "
    "higher, and is not a ratio of risks.",
    "adjusted_hazard_ratio": "The adjusted hazard ratio is marginal, and not conditional on the "
    "covariates.",
    "stratified_hazard_ratio": "The stratified hazard ratio is conditional on the strata alone.",
}
_FIRST_ENTRY = "the first entry"
_COUNTS_COMPETING = "The restricted mean counts the time after a competing event as event-free."


def _name_of_event(layout: Layout, column: str) -> str | None:
    """Among several kinds, the column's own label names none of them."""
    labels, cause = layout.labels, str(layout.outcome_event)
    if label := layout.spec.outcome_label:
        return in_sentence(printable(label))
    own = [labels.in_words(column, value) for value in cause.split(" or ")]
    is_labelled = column in labels.titles and not layout.table.competing_events
    if all(own) and not (is_labelled and column not in labels.values):
        return " or ".join(map(str, own))
    return labels.event(column, cause) if column in labels.titles else None


class Wording:
    def __init__(self, layout: Layout, survival: Survival, follow_up: FollowUp) -> None:
        self._layout, self._survival, self._follow_up = layout, survival, follow_up
        self._competing = any(map(follow_up.competes_in, range(len(follow_up.risk_sets))))
        labels = layout.labels
        self.unit = time_unit(layout.table, survival.time, survival.time_unit)
        self._name = _name_of_event(layout, survival.event)
        self.event = self._name or "the event"
        self.competing = {
            value: labels.in_words(survival.event, value) or ""
            for value in layout.table.competing_events
            if self._competing
        }
        self._weighted = (
            "weighted "
            if layout.spec.needs.design.needs_weights or layout.spec.sample_weights
            else ""
        )
        self.axis = f"Time, {self.unit}" if self.unit else labels.heading(survival.time)
        if survival.time in labels.titles:
            self.axis = labels.heading(survival.time)

    def _time(self, time: float) -> str:
        if not self.unit:
            return f"time {time:,.15g}"
        return f"{time:,.15g} {self.unit.removesuffix('s') if time == 1 else self.unit}"

    @property
    def _start(self) -> str:
        """Unless the user chose it, it is one patient's own time, which no sentence may quote."""
        return _FIRST_ENTRY if self._survival.start is None else self._time(self._survival.start)

    def without_median(self) -> dict[str, str]:
        """A curve that is cut short says nothing about a median that lies beyond it."""
        words = "Not reached"
        if self._survival.censoring_model:
            words += f" by {self._time(self._survival.curves_end)}"
        arms = zip(self._layout.arms.labels, self._follow_up.risk_sets, strict=True)
        return {arm: "Not estimable" if len(own.breaks) else words for arm, own in arms}

    def _fewest(self, time: float) -> float:
        """Of an arm's events since the horizon before, and of its patients with none by then."""
        before = max((each for each in self._survival.horizons if each < time), default=-1)
        earlier, now = events_by(self._follow_up, np.array([before, time]))
        return min((now - earlier).min(), (self._layout.sample.table_sizes - now).min())

    def risk(self, time: float, scale: str) -> Measure:
        kind = "cumulative incidence" if self._competing else "risk"
        heading, noun = (
            f"{kind} at {self._time(time)}",
            f"{kind} of {self.event} at time {time:,.15g}",
        )
        if self._follow_up.start:
            period = f"from {self._start} to {self._time(time)}"
            heading, noun = f"{kind} {period}", f"{kind} of {self.event} {period}"
        elif self.unit:
            heading = f"{time:,.15g}-{self.unit.removesuffix('s')} {kind}"
            noun = f"{heading} of {self.event}"
        return Measure(
            name="risk",
            time=time,
            noun=noun,
            heading=capitalized(heading),
            scale=scale,
            bounds=(0, 1),
            unit="%",
            is_proportion=True,
            contrast="risk ratio",
            e_value_basis="the risk ratio",
            fewest=self._fewest(time),
        )

    def rmst(self, time: float, scale: str) -> Measure:
        start = self._follow_up.start
        until = f"{f'from {self._start} ' if start else ''}to {self._time(time)}"
        kind = "event-free period" if self._competing else "survival"
        return Measure(
            name="rmst",
            time=time,
            noun=f"restricted mean time free of {self.event} {until}",
            heading=f"Restricted mean {kind} {until}",
            scale=scale,
            bounds=(0, time - start),
            unit=self.unit,
            contrast="ratio of restricted means",
            e_value_basis="the ratio of the restricted means",
            fewest=self._fewest(time),
            footnote=_COUNTS_COMPETING if self._competing else "",
        )

    def _ratio(self, name: str) -> str:
        noun = "cause-specific hazard ratio" if self._competing else "hazard ratio"
        if name in OF_A_TRIAL:
            return f"{name.partition('_')[0]} {noun}"
        return "subdistribution hazard ratio" if name == FINE_GRAY else noun

    def hazard_ratio(self, is_common: bool, name: str = "hazard_ratio") -> Measure:
        # Beside risks that are adjusted.
        is_unadjusted = bool(self._follow_up.outcome_columns) and name not in OF_A_TRIAL
        noun = f"unadjusted {self._ratio(name)}" if is_unadjusted else self._ratio(name)
        basis = f"the hazard ratio itself, since under {RARE:.0%} had the event"
        if is_common:
            basis = (
                "an approximate risk ratio, converted from the hazard ratio since at "
                f"least {RARE:.0%} had the event"
            )
        return Measure(
            name=name,
            footnote=_FOOTNOTES.get(name, ""),
            noun=noun,
            heading=capitalized(noun),
            scale="ratio",
            bounds=None,
            is_unadjusted=is_unadjusted,
            to_risk_ratio=from_common_hazard if is_common else None,
            e_value_basis=basis,
            fewest=events_by(self._follow_up, np.array([np.inf])).min(),
        )

    def _curves(self) -> Iterator[Sentence]:
        if self._follow_up.standardized:
            return
        if self._survival.is_learned:
            yield Sentence(
                "Risks were estimated by double machine learning, from their efficient influence "
                "function, with weights for censoring. The hazards were learned in up to four "
                "periods, and were scaled to each group's events at up to 64 times."
            )
            return
        if columns := self._layout.models.get("censoring_model"):
            yield Sentence(
                "Risks were weighted proportions, in which each event was also weighted by the "
                "inverse probability of remaining uncensored.",
                (CENSORING_WEIGHTS,),
            )
            yield Sentence(
                "That probability came from a Cox model for censoring in each group, "
                f"{terms.on(self._layout, self._layout.terms_of(columns))}. The standard "
                "errors allowed for fitting that model."
            )
            return
        curve, source = f"survival by the {self._weighted}Kaplan-Meier", KAPLAN_MEIER
        if self._competing:
            curve, source = (
                f"cumulative incidence by the {self._weighted}Aalen-Johansen",
                AALEN_JOHANSEN,
            )
        yield Sentence(
            f"We estimated each group's {curve} method, taking censoring as unrelated to the "
            "outcome within a group.",
            (source,),
        )

    def _smallest_risk_set(self) -> int | None:
        until = self._survival.last_horizon or np.inf
        found = (smallest_early_risk_set(own, until) for own in self._follow_up.risk_sets)
        return min(filter(None, found), default=None)

    def _entry(self) -> Iterator[Sentence]:
        labels, start = self._layout.labels, self._follow_up.start
        if name := self._survival.entry:
            yield Sentence(
                f"{capitalized(labels.unit)} joined the risk set at their time of entry, which was "
                f"{labels.name(name)}, and only those who entered were analysed."
            )
        if start:
            yield Sentence(
                f"The analysis started at {self._start}, so all estimates are conditional on "
                "being free of the event until then."
            )
        if count := self._smallest_risk_set():
            yield Sentence(
                f"While {labels.unit} were still entering, the smallest risk set of a group at an "
                f"event had {labels.number(count)}."
            )

    def _augmentation(self) -> Iterator[Sentence]:
        if (columns := self._follow_up.outcome_columns) and self._survival.horizons:
            on = terms.on(self._layout, self._layout.terms_of(columns))
            if self._follow_up.standardized:
                yield Sentence(
                    "Risks were estimated by standardization: we fitted a Cox model in each "
                    f"group, {on}, with Breslow's baseline hazard, and averaged its predictions "
                    "over the target population.",
                    (COX,),
                )
                yield from self._further_models()
                return
            yield Sentence(
                f"Risks and restricted means were augmented by a Cox model in each group, {on}, "
                "with Breslow's method for ties and for the baseline hazard.",
                (COX,),
            )
            yield Sentence(
                "To each we added that model's average prediction over the target population, and "
                f"subtracted its {self._weighted}average prediction in the group."
            )
            yield from self._further_models()

    def _further_models(self) -> Iterator[Sentence]:
        if self._competing:
            yield Sentence(
                "Its predictions allowed for the competing events, by a second such model for "
                "those."
            )
        if self._follow_up.censoring_columns:
            yield Sentence(
                "The censoring weights were augmented too, so the estimates were consistent if the "
                "outcome model was right, or if the weights and the censoring model both were.",
                (DOUBLY_ROBUST,),
            )

    def _ratios(self) -> Iterator[Sentence]:
        survival, layout, columns = self._survival, self._layout, self._follow_up.outcome_columns
        period = f"up to {self._time(survival.end)}" if survival.end else "over all of follow-up"
        form = f"with the group as its only term and {survival.ties.title()}'s method for ties"
        model = f"a {self._weighted}Cox model {period}, {form}"
        model += ", in which competing events counted as censored" if self._competing else ""
        if "hazard_ratio" in survival.measures:
            plain = "; it was not augmented" if columns else ""
            yield Sentence(
                f"The marginal {self._ratio('hazard_ratio')} came from {model}{plain}.", (COX,)
            )
        is_uneven = (
            len(set(layout.sample.table_sizes)) > 1 and not layout.spec.needs.design.needs_weights
        )
        if is_uneven and not set(survival.ratios) <= set(OF_A_TRIAL):
            yield Sentence(
                "For unadjusted hazard ratios, the groups were given equal total weights."
            )
        if FINE_GRAY in survival.measures:
            yield Sentence(
                f"The subdistribution hazard ratio came from a {self._weighted}Fine-Gray model "
                f"{period}, {form}. Its censoring curves were {self._weighted}Kaplan-Meier curves "
                "within each group, and the standard errors allowed for estimating them.",
                (SUBDISTRIBUTION,),
            )
        strata = series([layout.labels.name(name) for name in layout.spec.strata])
        for name in (name for name in survival.measures if name in OF_A_TRIAL):
            is_stratified = name == "stratified_hazard_ratio"
            within = f", and each stratum of {strata} had its own baseline hazard" * is_stratified
            yield Sentence(f"The {self._ratio(name)} came from {model}{within}.", (COX,))
            if columns:
                yield Sentence(
                    "Its score was adjusted by a linear regression in each group, "
                    f"{terms.on(layout, layout.terms_of(columns))}, so the ratio is not "
                    "conditional on those covariates.",
                    (ADJUSTED_LOG_RANK,),
                )

    @property
    def _subject(self) -> str:
        return f"the time to {self._name or f'the event ({printable(self._survival.event)})'}"

    def _sentences(self) -> Iterator[Sentence]:
        survival, layout = self._survival, self._layout
        yield Sentence(f"The outcome was {self._subject}.")
        if self.competing:
            names = list(self.competing.values())
            named = capitalized(series(names)) if all(names) else "Events of other kinds"
            one = all(names) and len(names) == 1
            yield Sentence(
                f"{named} {'was a competing event' if one else 'were competing events'}."
            )
        if survival.end:
            yield Sentence(f"Follow-up was censored at {self._time(survival.end)}.")
        yield from self._entry()
        yield from self._curves()
        yield from self._augmentation()
        times = series([self._time(time) for time in survival.horizons])
        by = f"by their {layout.spec.procedure.scale}"
        if "risk" in survival.measures:
            yield Sentence(f"Risks at {times} were compared {by}.")
        if "rmst" in survival.measures:
            what, curve = "survival", "the survival curve"
            if self._competing:
                what, curve = "event-free time", "1 minus the cumulative incidence"
            each = f"each of {times}" if len(survival.horizons) > 1 else times
            yield Sentence(
                f"Restricted mean {what} to {each} was the area under {curve}, and the groups were "
                f"compared {by}."
            )
        yield from self._ratios()

    def description(self) -> OutcomeDescription:
        survival, layout = self._survival, self._layout
        contrasts = [f"{layout.spec.procedure.scale}s"] if survival.horizons else []
        contrasts += ["hazard ratios"] if survival.ratios else []
        nouns = {"risk": "risk", "rmst": "restricted mean"}
        printed = [f"In {survival.event}, {layout.outcome_meaning}."]
        if model := survival.censoring_model:
            printed.append(f"Censoring is modelled in each arm, on {model.source.text}.")
        if columns := self._follow_up.outcome_columns:
            kept = listing(layout.terms_of(columns), 20)
            printed.append(
                f"The curves are {layout.spec.estimator} by a Cox model in each arm, on {kept}."
            )
        if survival.has_entry:
            entering = f"Entry is at {survival.entry}. " if survival.entry else ""
            count = self._smallest_risk_set()
            start = _FIRST_ENTRY if survival.start is None else f"{survival.start:.15g}"
            smallest = f" The smallest early risk set has {count:,}." if count else ""
            printed.append(f"{entering}The curves start at {start}.{smallest}")
        if survival.end:
            printed.append(f"Follow-up is censored at {survival.end:.15g}.")
        return OutcomeDescription(
            column=survival.event,
            subject=self._subject,
            better="lower",
            title=f"{survival.event} over {survival.time}: weighted curves, {series(contrasts)}",
            noun=series([nouns[name] for name in survival.measures if name in nouns]),
            meaning=layout.outcome_meaning,
            in_imputation="the event indicator and its Nelson-Aalen cumulative hazard"
            + (", with that of censoring" if survival.censoring_model else ""),
            printed=printed,
            exclusions=EXCLUSIONS,
            sentences=list(self._sentences()),
        )
