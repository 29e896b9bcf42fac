"""The `calibrate` command."""

import sys

from wate_dist.analysis.options import Options
from wate_dist.cli.command import Action, Command
from wate_dist.cli.execution import prepare_execution
from wate_dist.configuration.loading import Settings
from wate_dist.errors import InputError, printable
from wate_dist.store.location import open_location
from wate_dist.store.manifest import find_manifest
from wate_dist.study.building import read_replicates


def prepare(settings: Settings) -> Action:
    data, options = settings.required("data"), Options.parse(settings.values, "all")
    request, carry_out = options.request(settings.values), prepare_execution(settings)
    replicates = read_replicates(settings)
    if options.cluster:
        raise InputError(
            "calibrate cannot use cluster: it draws rows independently, so it would say nothing "
            "about clustered data. Leave cluster out, or simulate clusters' effects yourself."
        )
    if not (options.covariates or options.outcome_model):
        raise InputError("calibrate draws outcomes from a model. Give covariates or outcome_model.")

    def act() -> None:
        from wate_dist.analysis.calibration import calibration_study
        from wate_dist.reporting import terminal
        from wate_dist.reporting.study_report import publish_study
        from wate_dist.tables.loading import load

        notes: list[str] = []
        table, stored = load(data, request, notes), find_manifest(open_location(settings.output))
        study = calibration_study(table, options, replicates, stored, notes)
        for note in dict.fromkeys(notes):
            print(f"Warning: {printable(note)}", file=sys.stderr)
        location = settings.open_output()
        if carry_out(study, location):
            terminal.print_summary(publish_study(location), settings.output)

    return act


COMMAND = Command(
    "calibrate",
    "Find which standard errors keep their coverage on data like yours.",
    "+study=nhanes_secondary data=nhanes.fish.rda output=results/fish",
    prepare,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main(sys.argv[1:]))
