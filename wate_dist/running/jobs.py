"""`run` and `calibrate`. Each checks its settings at once, and leaves the work to a function."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from wate_dist.configuration.loading import Settings
from wate_dist.errors import Diagnostic, InputError
from wate_dist.running.execution import Runner
from wate_dist.store.manifest import Manifest, find_manifest
from wate_dist.store.opening import open_location

if TYPE_CHECKING:
    from wate_dist.running.result import StudyResult
    from wate_dist.study.replay import Replay

    Job = Callable[[], StudyResult | Replay]


def _stored(settings: Settings) -> Manifest | None:
    return find_manifest(open_location(settings.output))


def study_job(settings: Settings, on_advance: Callable[[], None] = lambda: None) -> Job:
    from wate_dist.study.building import as_begun, build_study, with_a_stored_condition

    study, runner = build_study(settings), Runner.of(settings)
    asked = settings.values["methods"]

    def job() -> StudyResult | Replay:
        stored = _stored(settings)
        joined = with_a_stored_condition(study, settings, stored)
        return runner.run(as_begun(joined, stored, asked), on_advance)

    return job


def calibration_job(
    settings: Settings,
    warn: Callable[[Diagnostic], None],
    on_advance: Callable[[], None] = lambda: None,
) -> Job:
    data = settings.required("data")
    from wate_dist.analysis.plan import Plan  # with pandas, which --help should not wait for
    from wate_dist.study.building import as_begun, read_replicates

    plan = Plan.parse(settings.values, "estimate", methods="all")
    spec = plan.spec
    request, runner = spec.request(settings.values), Runner.of(settings)
    replicates = read_replicates(settings)
    if spec.cluster:
        raise InputError(
            "calibrate cannot use cluster: it draws rows independently, so it would say nothing "
            "about clustered data. Leave cluster out, or simulate clusters' effects yourself."
        )
    if spec.missing == "impute":
        raise InputError(
            "calibrate draws from one complete table. Set missing='drop'; or study imputation "
            "with run_study, and a generator that makes missing values."
        )
    if not (spec.covariates or spec.needs.models.get("outcome_model")):
        raise InputError("calibrate draws outcomes from a model. Give covariates or outcome_model.")

    def job() -> StudyResult | Replay:
        from wate_dist.running.calibration import calibration_study
        from wate_dist.running.result import StudyResult
        from wate_dist.tables.loading import load

        diagnostics: list[Diagnostic] = []
        table, stored = load(data, request, diagnostics), _stored(settings)
        study = calibration_study(table, plan, replicates, stored, diagnostics)
        for diagnostic in dict.fromkeys(diagnostics):
            warn(diagnostic)
        done = runner.run(as_begun(study, stored, spec.asked_methods), on_advance)
        if isinstance(done, StudyResult):
            done.report()
        return done

    return job
