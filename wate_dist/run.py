"""The `run` command."""

import sys

from wate_dist.cli.command import Action, Command
from wate_dist.cli.execution import prepare_execution
from wate_dist.configuration.loading import Settings
from wate_dist.study.building import build_study


def prepare(settings: Settings) -> Action:
    study, carry_out = build_study(settings), prepare_execution(settings)

    def act() -> None:
        if summary := carry_out(study, settings.open_output()):
            from wate_dist.reporting import terminal

            terminal.print_summary(summary, settings.output)

    return act


COMMAND = Command(
    "run",
    "Run a simulation study, or finish or extend one.",
    "+scenario=model2 replicates=200 methods=[sand,boot1] output=results/trial",
    prepare,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main(sys.argv[1:]))
