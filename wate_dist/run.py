"""The `run` command."""

from wate_dist.cli import command
from wate_dist.cli.command import Action, Command
from wate_dist.configuration.loading import Settings
from wate_dist.running.jobs import study_job


def prepare(settings: Settings) -> Action:
    job = study_job(settings, command.check)
    return lambda: job().show(brief=True)


COMMAND = Command(
    "run",
    "Run a simulation study, or finish or extend one.",
    "+scenario=model2 replicates=200 methods=[sand,boot1] output=results/trial",
    prepare,
)

if __name__ == "__main__":
    COMMAND.run_as_process()
