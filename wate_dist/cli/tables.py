"""What `analyze` and `balance` do with a user's table."""

from collections.abc import Callable

from wate_dist import checks
from wate_dist.analysis.options import Kind, Options
from wate_dist.configuration.loading import Settings


def prepare_analysis(settings: Settings, kind: Kind) -> Callable[[], None]:
    data, options = settings.required("data"), Options.parse(settings.values, kind=kind)
    request, backend = options.request(settings.values), settings.backend
    write_weights = checks.boolean("write_weights", settings.values["write_weights"])

    def act() -> None:
        from wate_dist.analysis.pipeline import analyse
        from wate_dist.tables.loading import load

        notes: list[str] = []
        table = load(data, request, notes)
        location = settings.open_output()
        result = analyse(table, options, backend, notes)
        print(result)
        result.save(location.uri, write_weights)
        print(f"\nWrote report.html, tables.docx, and the tables as CSV files, to {location}")

    return act
