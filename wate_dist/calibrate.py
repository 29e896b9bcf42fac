"""The `calibrate` command."""

from wate_dist.cli import command
from wate_dist.cli.command import Action, Command
from wate_dist.configuration.loading import Settings
from wate_dist.notices import say
from wate_dist.running.jobs import calibration_job


def prepare(settings: Settings) -> Action:
    job = calibration_job(settings, lambda note: say(f"Warning: {note.message}"), command.check)
    return lambda: job().show()


COMMAND = Command(
    "calibrate",
    "Find which standard errors keep their coverage on data like yours.",
    "+study=nhanes_secondary data=nhanes.fish.rda output=results/fish",
    prepare,
)

if __name__ == "__main__":
    COMMAND.run_as_process()
