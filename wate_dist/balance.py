"""The `balance` command."""

from wate_dist.cli.command import Command
from wate_dist.cli.tables import prepare_analysis

COMMAND = Command(
    "balance",
    "Weights, overlap, balance and Table 1, before you look at any outcome.",
    "data=fish.csv treatment=fish.level treated=high covariates=[age,income] output=design",
    lambda settings: prepare_analysis(settings, "weigh"),
)

if __name__ == "__main__":
    COMMAND.run_as_process()
