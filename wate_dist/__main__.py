"""`wate-dist NAME ...`, which is the same as `python -m wate_dist.NAME ...`."""

import importlib
import sys

from wate_dist.backends.process import collect_garbage_seldom
from wate_dist.cli.command import BaseCommand
from wate_dist.errors import unknown
from wate_dist.version import VERSION

NAMES = ("analyze", "balance", "protocol", "calibrate", "run", "aggregate", "report")


def load_command(name: str) -> BaseCommand:
    return importlib.import_module(f"wate_dist.{name}").COMMAND


def main(arguments: list[str] | None = None) -> int:
    if arguments is None:
        collect_garbage_seldom()
        arguments = sys.argv[1:]
    name, *rest = arguments or ["--help"]
    if name in NAMES:
        return load_command(name).main(rest)
    if name == "--version":
        print(VERSION)
    elif name in ("-h", "--help"):
        print("Usage: wate-dist COMMAND [KEY=VALUE ...]\n")
        print("\n".join(f"  {each:<10} {load_command(each).purpose}" for each in NAMES))
        print("\n`wate-dist COMMAND --help` shows a command's keys.")
    else:
        print(f"Error: {unknown('command', name, NAMES)}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
