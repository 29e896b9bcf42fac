"""The study of `calibrate`: a user's table and models become its scenario."""

from dataclasses import replace

from wate_dist.analysis import steps
from wate_dist.analysis.cohort import cohort
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.weights import about_dropped, about_levels
from wate_dist.analysis.outcomes.mean import Mean
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.weights.base import Fitted
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError, explained_by
from wate_dist.settings import KEY_FILES
from wate_dist.store.manifest import Manifest
from wate_dist.study.building import in_standard_order
from wate_dist.study.conditions.condition import Condition
from wate_dist.study.definition import Study
from wate_dist.study.fitted_scenario import (
    DRAWN_FAMILIES,
    EFFECT,
    FittedScenario,
    has_constant_noise,
)
from wate_dist.study.grid import Grid
from wate_dist.study.scenario import OutcomeModel, WorkingModels
from wate_dist.tables.loading import Loaded

_ABOUT_FITS = ("score_separation", "outcome_separation", "dropped_in_one_arm")


def _with_outcome_models(plan: Plan) -> Plan:
    """Outcomes are drawn from a model, even if the analysis has none."""
    needs = plan.spec.needs
    needs = replace(
        needs, models=needs.models | {"outcome_model": needs.models.get("outcome_model")}
    )
    return replace(plan, spec=replace(plan.spec, needs=needs, augmented=True))


def calibration_study(
    data: Loaded,
    plan: Plan,
    replicates: int,
    stored: Manifest | None,
    diagnostics: list[Diagnostic],
) -> Study:
    """`stored` is the manifest at the output, if the calibration there is to be extended."""
    if plan.spec.standardized:
        raise InputError("calibrate cannot simulate estimator='standardized'. Leave it out.")
    is_augmented, plan = plan.spec.augmented, _with_outcome_models(plan)
    drawn = plan.outcome
    assert isinstance(drawn, Mean)
    if (family := drawn.family.name) not in DRAWN_FAMILIES:
        raise InputError(f"calibrate cannot draw {family} outcomes. Write a generator.")
    with explained_by(diagnostics):
        table, here = cohort(Table.of(data), plan, diagnostics), BackendSettings("serial")
        layout = steps.laid_out(steps.trimmed(table, plan, here), plan, here, diagnostics)
        weighted = plan.weighting.fit(layout)
        assert isinstance(weighted, Fitted)
        effects = drawn.effects(layout, weighted.weights, table)
    if layout.arms.several:
        raise InputError("calibrate draws two arms. Choose a pair of them, with subset.")
    spec, fitted = layout.spec, drawn.fit(layout, weighted.weights)
    diagnostics += [
        *about_levels(layout),
        *about_dropped(layout, weighted.dropped | effects.dropped),
    ]
    diagnostics += (
        d for d in [*weighted.diagnostics, *effects.diagnostics] if d.code in _ABOUT_FITS
    )
    if (constant := has_constant_noise(stored)) and family != "binomial":
        diagnostics.append(
            Diagnostic(
                "older_calibration",
                "This calibration was begun with Poisson counts or one residual spread for each "
                "arm, and goes on so. That can overstate coverage. To follow the data's own "
                "dispersion, set a new output.",
            )
        )
    outcome = OutcomeModel(0, layout.models["outcome_model"] if is_augmented else ())
    working = WorkingModels(
        {"correct": layout.models.get("propensity", ())}, {EFFECT: {"correct": outcome}}, family
    )
    of_study = {"seed", "level", *spec.procedure.describe()}
    own = {
        key: value
        for key, value in spec.settings().items()
        if key in KEY_FILES["analysis"].keys() - of_study
    }
    scenario = FittedScenario.from_fit(fitted, working, own, constant_noise=constant)
    return Study(
        scenarios=(scenario,),
        conditions=(Condition(scenario.name, {}),),
        effects=(EFFECT,),
        analyses=Grid(("both_correct",)),
        procedure=in_standard_order(spec.procedure),
        replicates=replicates,
        seed=spec.seed,
        level=spec.level,
    )
