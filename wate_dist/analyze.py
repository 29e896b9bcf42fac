"""The `analyze` command."""

from wate_dist.cli.command import Command
from wate_dist.cli.tables import prepare_analysis

COMMAND = Command(
    "analyze",
    "Estimate effects and standard errors from your own data.",
    "data=fish.csv treatment=fish.level treated=high outcome=mercury "
    "covariates=[age,income,race] categorical=[race] output=out",
    lambda settings: prepare_analysis(settings, "estimate"),
)

if __name__ == "__main__":
    COMMAND.run_as_process()
