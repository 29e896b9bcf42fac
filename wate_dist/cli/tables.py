"""What `analyze` and `balance` do with a user's table."""

from collections.abc import Callable

from wate_dist import checks
from wate_dist.configuration.loading import Settings
from wate_dist.errors import Diagnostic, InputError


def prepare_analysis(settings: Settings, function: str) -> Callable[[], None]:
    data = settings.required("data")
    from wate_dist.analysis.plan import Plan  # with pandas, which --help should not wait for

    plan = Plan.parse(settings.values, function)
    request, backend = plan.spec.request(settings.values), settings.backend
    write_weights = checks.boolean("write_weights", settings.values["write_weights"])

    if write_weights and plan.spec.smallest_cell:
        from wate_dist.reporting.analysis.report import NO_WEIGHTS_FILE

        raise InputError(NO_WEIGHTS_FILE)

    def act() -> None:
        from wate_dist.analysis.pipeline import analyse
        from wate_dist.tables.loading import load

        diagnostics: list[Diagnostic] = []
        loaded = [load(data, request, diagnostics)]
        location = settings.open_output()
        result = analyse(
            loaded.pop(), plan, backend, diagnostics
        )  # kept here, it would be held twice
        print(result)
        result.save(location.uri, write_weights)
        print(f"\nWrote report.html, tables.docx, and the tables as CSV files, to {location}")

    return act
