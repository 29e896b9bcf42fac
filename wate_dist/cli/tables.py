"""What `analyze` and `balance` do with a user's table."""

from collections.abc import Callable

from wate_dist import checks
from wate_dist.configuration.loading import Settings
from wate_dist.errors import InputError


def prepare_analysis(settings: Settings, function: str) -> Callable[[], None]:
    data = settings.required("data")
    from wate_dist.analysis.plan import Plan  # with pandas, which --help should not wait for
    from wate_dist.tables.files.reading import with_stored_design

    plan = Plan.parse(with_stored_design(data, settings.values), function)
    request, backend = plan.spec.request(settings.values), settings.backend
    write_weights = checks.boolean("write_weights", settings.values["write_weights"])

    if write_weights and plan.spec.smallest_cell:
        from wate_dist.reporting.analysis.report import NO_WEIGHTS_FILE

        raise InputError(NO_WEIGHTS_FILE)

    def act() -> None:
        from wate_dist.analysis.api import opened
        from wate_dist.analysis.parts.choice import Computing

        analysis = opened(data, plan, request, Computing.of(backend, settings.values))
        location = settings.open_output()
        result = analysis()
        print(result)
        result.save(location.uri, write_weights)
        print(f"\nWrote report.html, tables.docx, and the tables as CSV files, to {location}")

    return act
