"""The warnings about times to event."""

from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.data.layout import Layout
from wate_dist.errors import Diagnostic, listing
from wate_dist.stats import across
from wate_dist.stats.effects.adjusted_hazards import AdjustedHazards
from wate_dist.stats.effects.follow_up import CAUSE, FollowUp
from wate_dist.stats.effects.hazards import Hazards
from wate_dist.stats.effects.learned_curves import WithHazards
from wate_dist.stats.effects.risk_set import RiskSet
from wate_dist.stats.effects.subdistribution import SubdistributionHazards
from wate_dist.stats.variance.joint import wald_test

_FEW_AT_RISK, _FEW_EVENTS = 10, 5
_LARGE_WEIGHT = 20
_PLAINLY, _TREND = 0.01, np.log(1.5)  # a p-value, and the least change that matters


def smallest_early_risk_set(risk_set: RiskSet, until: float) -> int | None:
    """Its size, among those of the events while rows are still entering."""
    if risk_set.entry is None:
        return None
    times = risk_set.time[risk_set.ended & (risk_set.time <= min(until, risk_set.entry.max()))]
    return int(risk_set.count(times).min()) if len(times) else None


def about_breaks(layout: Layout, follow_up: FollowUp) -> Iterator[Diagnostic]:
    arms = zip(layout.arms.names, follow_up.risk_sets, strict=True)
    if names := listing(name for name, risk_set in arms if len(risk_set.breaks)):
        yield Diagnostic(
            "curve_cut_short",
            f"In the {names} arm, there is a time when nobody is left at risk, though others enter "
            "later. The curve ends there, and a later median cannot be estimated. Set a later "
            "start, from which many are at risk in each arm.",
        )


def about_outcome_models(layout: Layout, follow_up: FollowUp) -> Iterator[Diagnostic]:
    for arm, model in enumerate(follow_up.outcome_models):
        competes, name = follow_up.competes_in(arm), layout.arms.names[arm]
        if not model.converged or (competes and not follow_up.competing_models[arm].converged):
            yield Diagnostic(
                "outcome_separation",
                f"The {name} arm's outcome model shows separation: some covariate pattern has no "
                "events, or always has them first. Merge rare levels, or simplify outcome_model.",
                name,
            )


def about_horizons(
    layout: Layout, follow_up: FollowUp, horizons: tuple[float, ...]
) -> Iterator[Diagnostic]:
    lost, ended, thin, rare = [], [], [], []
    for name, risk_set in zip(layout.arms.names, follow_up.risk_sets, strict=True):
        for horizon in horizons:
            where, left = (
                f"the {name} arm at {horizon:.15g}",
                int(risk_set.count(np.array([horizon]))[0]),
            )
            if horizon > risk_set.known_until:
                lost.append(where)
            elif left == 0:
                ended.append(where)
            elif left < _FEW_AT_RISK:
                thin.append(f"{left} in {where}")
        if horizons and (fewest := smallest_early_risk_set(risk_set, horizons[-1])):
            thin += [f"{fewest} in the {name} arm at an early event"] * (fewest < _FEW_AT_RISK)
        for horizon in horizons[:1] or (np.inf,):
            if (events := int(risk_set.exits.causes.up_to(horizon))) < _FEW_EVENTS:
                rare.append(
                    f"{events} in the {name} arm{f' by {horizon:.15g}' if horizons else ''}"
                )
    if lost:
        yield Diagnostic(
            "no_follow_up", f"Nobody is still followed in {listing(lost)}, so that has no estimate."
        )
    if ended:
        yield Diagnostic(
            "nobody_at_risk",
            f"Nobody is left at risk in {listing(ended)}. The last patients there all had an "
            "event, so the curve stays where it ended, and its intervals may be too narrow. "
            "Check that the horizons are in the unit of time.",
        )
    if thin:
        yield Diagnostic(
            "few_at_risk",
            f"Few rows are at risk: {listing(thin)}. Estimates there are unstable, and their "
            "intervals may be too narrow. Choose earlier horizons, or with late entry a later "
            "start.",
        )
    if rare:
        yield Diagnostic(
            "few_events",
            f"Few events: {listing(rare)}. Intervals may be much too narrow. With none, the arm's "
            "risk is 0 with a standard error of 0, which is no proof that it is safe.",
        )


def about_censoring(layout: Layout, follow_up: FollowUp, until: float) -> Iterator[Diagnostic]:
    extreme = []
    for arm, model in enumerate(follow_up.censoring):
        name, rows, table = layout.arms.names[arm], layout.sample.arms[arm], follow_up.tables[arm]
        if (risk := table.steps[:, table.times <= until].sum(axis=1).max()) > 1 + 1e-9:
            yield Diagnostic(
                "risk_above_one",
                f"The {name} arm's risk comes to {risk:.3f}, since a few events stand for many "
                "censored rows. Do not report it. Choose earlier horizons.",
                name,
            )
        counted = (follow_up.kind[rows] == CAUSE) & (follow_up.time[rows] <= until)
        # A row with no chance of being followed that long has no event, and so no weight, to show.
        hopeless = np.mean(model.chance_at(until) < 1 / _LARGE_WEIGHT)
        if (
            largest := 1 / model.chance_at(follow_up.time[rows])[counted].min(initial=1)
        ) > _LARGE_WEIGHT:
            extreme.append(f"an event in the {name} arm counts {largest:,.0f} times")
        elif hopeless > 0.05:
            extreme.append(
                f"{hopeless:.0%} of the {name} arm have under a {1 / _LARGE_WEIGHT:.0%} chance of "
                f"being followed to {until:.15g}"
            )
        if not model.converged:
            yield Diagnostic(
                "censoring_separation",
                f"The {name} arm's censoring model shows separation: some covariate pattern is "
                "never censored, or always first. Merge rare levels, or simplify censoring_model.",
                name,
            )
    if extreme:
        yield Diagnostic(
            "extreme_censoring_weights",
            f"Extreme censoring weights: {'; '.join(extreme)}. The estimates are unstable, and may "
            "be too low. Choose earlier horizons, or simplify censoring_model.",
        )


def about_learned_censoring(layout: Layout, follow_up: FollowUp) -> Iterator[Diagnostic]:
    if not isinstance(weights := follow_up.weighting, WithHazards):
        return
    shares = (np.mean(own.followed < 1 / _LARGE_WEIGHT) for own in weights.by_arm)
    arms = zip(layout.arms.names, shares, strict=True)
    if named := listing(f"{share:.0%} of the {name} arm" for name, share in arms if share > 0.05):
        yield Diagnostic(
            "extreme_censoring_weights",
            f"The chance of being followed to the last horizon is under {1 / _LARGE_WEIGHT:.0%} "
            f"for {named}. The estimates then rest on the learned hazards, and their intervals may "
            "be too narrow. Choose earlier horizons.",
        )


def about_hazards(layout: Layout, hazards: Hazards) -> Iterator[Diagnostic]:
    sample, weighting = layout.sample, hazards.follow_up.weighting
    if apart := [name for a, name in enumerate(layout.arms.names) if a not in hazards.comparable]:
        which = f" for the arm {listing(apart)}" if layout.arms.several else ""
        yield Diagnostic(
            "no_hazard_ratio",
            f"There is no hazard ratio{which}: an arm has no events while the others are followed. "
            "Use the difference in risk or in rmst.",
        )
    steadiest = int(weighting.effective_sizes.min(axis=0).argmax())
    if (trend := hazards.trend(steadiest)) is None:
        return
    change, influence = trend
    clusters = None if sample.clusters is None else sample.count_units()
    p = wald_test(change, across.total(influence @ influence.T), np.inf, clusters).p_value
    if p < _PLAINLY and np.ptp([*change, 0]) > _TREND:
        kind = "subdistribution " if isinstance(hazards, SubdistributionHazards) else ""
        yield Diagnostic(
            "non_proportional_hazards",
            f"The {kind}hazards are plainly not proportional (p = {p:.1g} for a trend over time, "
            f"under {layout.spec.estimands[steadiest]}). The hazard ratio is then an average that "
            "depends on the length of follow-up. Report rmst, or risks at horizons.",
        )


def about_adjusted_hazards(layout: Layout, hazards: AdjustedHazards) -> Iterator[Diagnostic]:
    yield from about_hazards(layout, hazards.plain)
    if len(hazards.plain.comparable) > len(hazards.comparable):
        yield Diagnostic(
            "no_hazard_ratio",
            "There is no adjusted or stratified hazard ratio: it needs events of every arm while "
            "other arms of the same stratum are followed. Use fewer strata or covariates.",
            "adjusted",
        )
