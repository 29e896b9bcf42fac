"""The `report` command."""

from wate_dist.cli.command import Action, Command
from wate_dist.configuration.loading import Settings


def prepare(settings: Settings) -> Action:
    def act() -> None:
        location = settings.open_study()
        from wate_dist.reporting.study.report import publish_study

        print(publish_study(location).completeness())
        print(f"Wrote report.html, figures/ and tables/ to {location}")

    return act


COMMAND = Command(
    "report",
    "Write a study's report, figures and tables.",
    "output=results/model2",
    prepare,
)

if __name__ == "__main__":
    COMMAND.run_as_process()
