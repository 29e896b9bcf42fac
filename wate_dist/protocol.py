"""The `protocol` command."""

from wate_dist.cli.protocol import ProtocolCommand

COMMAND = ProtocolCommand(
    "protocol",
    "Run all the analyses of a paper from a YAML file, and write its manuscript.",
    "protocol.yaml data=cohort.csv output=results/manuscript",
)

if __name__ == "__main__":
    COMMAND.run_as_process()
