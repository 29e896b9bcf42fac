"""The `aggregate` command."""

from wate_dist.cli.command import Action, Command
from wate_dist.configuration.loading import Settings


def prepare(settings: Settings) -> Action:
    def act() -> None:
        location = settings.open_study()
        from wate_dist.reporting.study import terminal
        from wate_dist.study.summary import summarize

        summary = summarize(location)
        summary.save(location)
        terminal.print_summary(summary, settings.output)

    return act


COMMAND = Command(
    "aggregate",
    "Rebuild a study's summary from its shards, finished or not.",
    "output=results/model2",
    prepare,
)

if __name__ == "__main__":
    COMMAND.run_as_process()
