"""The `analyze` command."""

import sys

from wate_dist.cli.command import Action, Command
from wate_dist.cli.tables import prepare_analysis
from wate_dist.configuration.loading import Settings


def prepare(settings: Settings) -> Action:
    timed = any(settings.values[key] is not None for key in ("time", "event"))
    return prepare_analysis(settings, "survival" if timed else "outcome")


COMMAND = Command(
    "analyze",
    "Estimate effects and standard errors from your own data.",
    "data=fish.csv treatment=fish.level treated=high outcome=mercury "
    "covariates=[age,income,race] categorical=[race] output=out",
    prepare,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main(sys.argv[1:]))
