"""The study of `calibrate`: a user's table and models become its scenario."""

from wate_dist.analysis import diagnostics, prepare
from wate_dist.analysis.cohort import checked_cohort
from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table
from wate_dist.errors import InputError, explained_by
from wate_dist.store.manifest import Manifest
from wate_dist.study.building import in_standard_order
from wate_dist.study.definition import Study
from wate_dist.study.fitted_scenario import (
    DRAWN_FAMILIES,
    EFFECT,
    FittedScenario,
    has_constant_noise,
)
from wate_dist.study.scenario import OutcomeModel, WorkingModels
from wate_dist.tables.loading import Loaded


def calibration_study(
    data: Loaded, options: Options, replicates: int, stored: Manifest | None, notes: list[str]
) -> Study:
    """`stored` is the manifest at the output, if the calibration there is to be extended."""
    if options.family not in DRAWN_FAMILIES:
        raise InputError(f"calibrate cannot draw {options.family} outcomes. Write a generator.")
    with explained_by(notes):
        table = prepare.trimmed(
            checked_cohort(Table.of(data), options, data.others, notes), options
        )
        layout = prepare.lay_out(table, options, notes)
        fitted = prepare.fit_means(layout, augmented=True)
    options = layout.options
    if layout.arms.several:
        raise InputError("calibrate draws two arms. Choose a pair of them, with subset.")
    notes += diagnostics.about_fits(layout, fitted.weighting.scores, fitted.models)
    if (constant := has_constant_noise(stored)) and options.family != "binomial":
        notes.append(
            "This calibration was begun with Poisson counts or one residual spread for each arm, "
            "and goes on so. That can overstate coverage. To follow the data's own dispersion, "
            "set a new output."
        )
    outcome = OutcomeModel(0, layout.outcome_columns if options.estimator == "augmented" else ())
    working = WorkingModels(
        {"correct": layout.score_columns}, {EFFECT: {"correct": outcome}}, options.family
    )
    of_study = {"seed", "level", *options.procedure.describe()}
    own = {key: value for key, value in options.describe().items() if key not in of_study}
    return Study(
        scenarios=(FittedScenario.from_fit(fitted, working, own, constant_noise=constant),),
        effects=(EFFECT,),
        specifications=("both_correct",),
        procedure=in_standard_order(options.procedure),
        replicates=replicates,
        seed=options.seed,
        level=options.level,
    )
