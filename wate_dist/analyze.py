"""The `analyze` command."""

import sys

from wate_dist.analysis.options import Options
from wate_dist.cli.command import Action, Command
from wate_dist.configuration.loading import Settings


def prepare(settings: Settings) -> Action:
    data, options = settings.required("data"), Options.parse(settings.values)
    request, backend = options.request(settings.values), settings.backend

    def act() -> None:
        from wate_dist.analysis.pipeline import analyse
        from wate_dist.reporting.analysis_report import publish_analysis
        from wate_dist.tables.loading import load

        notes: list[str] = []
        table = load(data, request, notes)
        location = settings.open_output()
        result = analyse(table, options, backend, notes)
        print(result)
        publish_analysis(result, location)
        print(f"\nWrote report.html, and its tables as CSV files, to {location}")

    return act


COMMAND = Command(
    "analyze",
    "Estimate effects and standard errors from your own data.",
    "data=fish.csv treatment=fish.level treated=high outcome=mercury "
    "covariates=[age,income,race] categorical=[race] output=out",
    prepare,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main(sys.argv[1:]))
