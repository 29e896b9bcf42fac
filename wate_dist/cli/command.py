"""What all commands share: flags, help, sweeps, and how they end."""

import argparse
import os
import re
import signal
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

from wate_dist.backends.process import collect_garbage_seldom
from wate_dist.configuration import overrides
from wate_dist.configuration.composition import CONF
from wate_dist.configuration.loading import Settings, load_settings
from wate_dist.configuration.user_files import importable
from wate_dist.errors import InputError, RunError
from wate_dist.running.execution import RESUME
from wate_dist.settings import KEYS

received: list[int] = []
Action = Callable[[], None]
_BACKEND_KEYS = """#: Computing
backend: {}  # ray, multiprocessing, dask, slurm or serial
backend.workers: null  # all usable cores; on a cluster, a cap on tasks in flight
backend.address: null  # an existing Ray or Dask cluster; unless set, RAY_ADDRESS or an embedded one
backend.task_timeout: null  # the seconds that one task may run
backend.no_workers_timeout: null  # the seconds to wait for a cluster that has no workers
backend.slurm_jobs: null  # the most Slurm jobs that Dask starts; 10 under backend=slurm
backend.slurm_cores: 8  # the cores of each job
backend.slurm_memory: null  # the memory of each job, as 16G or in megabytes; else 1G a core
backend.slurm_time: 01:00:00  # the time limit of each job. A job that reaches it is replaced
backend.slurm_partition: null  # the partition of the jobs
backend.slurm_account: null  # the account of the jobs
backend.slurm_options: null  # more options for sbatch, such as '--qos=short --constraint=avx2'
"""


def check() -> None:
    """Raise again an interrupt that was swallowed, as one in a compiler's callback can be."""
    if received:
        raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    def handle(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) != 2:  # a wrapper such as make often repeats the first; let us tidy up
            raise KeyboardInterrupt

    received.clear()
    main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, handle) for n in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield
    except Exception:
        check()  # libraries turn an interrupt into errors of their own
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class _FlagParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See --help.")


def _keys(name: str) -> str:
    """A configuration file as help: its comments are the one description of each key."""

    def included(block: re.Match[str]) -> str:
        entries = re.findall(r"- (\w+)(?:: (\w+))?", block[0])
        return "".join(
            _BACKEND_KEYS.format(choice) if choice else _keys(entry)
            for entry, choice in entries
            if entry != "_self_"
        )

    text = re.sub(r"(?m)^## .*\n", "", (CONF / f"{name}.yaml").read_text(encoding="utf-8"))
    return re.sub(r"defaults:\n(  - .*\n)+\n", included, text)


def _by_topic(text: str) -> str:
    """A line "#: TOPIC" starts a topic, which may go on in another file."""
    first, *rest = re.split(r"(?m)^#: (.*)\n", text)
    topics: dict[str, str] = {}
    for topic, lines in zip(rest[::2], rest[1::2], strict=True):
        topics[topic] = topics.get(topic, "") + lines
    order = [key.topic for key in KEYS.values()]
    ordered = sorted(topics, key=lambda topic: order.index(topic) if topic in order else -1)
    return first + "".join(f"\n{topic}\n{topics[topic]}" for topic in ordered)


@dataclass(frozen=True)
class BaseCommand(ABC):
    name: str
    purpose: str
    example: str

    @abstractmethod
    def add_arguments(self, parser: argparse.ArgumentParser) -> str:
        """Returns the help on its keys."""

    @abstractmethod
    def run(self, flags: argparse.Namespace) -> None: ...

    def _parser(self) -> _FlagParser:
        parser = _FlagParser(
            prog=f"wate-dist {self.name}",
            description=self.purpose,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        keys = self.add_arguments(parser)
        parser.epilog = f"{keys}\nexample:\n  wate-dist {self.name} {self.example}"
        parser.add_argument("-c", "--cfg", choices=["job"], help="check and show the settings only")
        return parser

    def main(self, arguments: list[str]) -> int:
        """Run the command, and return its exit status."""
        if reconfigure := getattr(sys.stdout, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # a label must not crash an ASCII terminal
        try:
            with interruptible():
                self.run(self._parser().parse_intermixed_args(arguments))
                sys.stdout.flush()
        except (InputError, RunError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            kept = f" {RESUME}"
            print(f"Interrupted.{kept * (self.name in ('run', 'calibrate'))}", file=sys.stderr)
            return 128 + [*received, signal.SIGINT][0]
        except BrokenPipeError:  # as in `... | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141  # as after SIGPIPE, for which Windows has no name
        return 0

    def run_as_process(self) -> NoReturn:
        collect_garbage_seldom()
        sys.exit(self.main(sys.argv[1:]))


@dataclass(frozen=True)
class Command(BaseCommand):
    """Its keys are those of a file in conf/."""

    prepare: Callable[[Settings], Action]  # checks the settings; heavy imports wait for the action

    def add_arguments(self, parser: argparse.ArgumentParser) -> str:
        parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
        parser.add_argument("-cd", "--config-dir", metavar="DIR", help="a folder of your own files")
        parser.add_argument("-m", "--multirun", action="store_true", help="sweep over KEY=A,B,...")
        keys = re.sub(
            r"(?m)^([\w.]+): (.*?) *(?:# (.*))?$", _help_line, _by_topic(_keys(self.name))
        )
        keys = re.sub(r"(?m)^#(\S+)  ", lambda entry: f"  {entry[1]:<22}  ", keys)
        return f"keys and their defaults:\n{keys}"

    def run(self, flags: argparse.Namespace) -> None:
        with importable(flags.config_dir):
            runs = [
                load_settings(self.name, run, flags.config_dir)
                for run in overrides.expand(flags.overrides, flags.multirun)
            ]
            actions = list(map(self.prepare, runs))  # all are checked before any runs
            for settings, action in zip(runs, actions, strict=True):
                if flags.cfg:
                    _show(settings)
                else:
                    action()


def _show(settings: Settings) -> None:
    import yaml

    shown = settings.values | {"output": settings.output}
    print(yaml.safe_dump(shown, sort_keys=False, allow_unicode=True, explicit_start=True))


def _help_line(entry: re.Match[str]) -> str:
    key, default, comment = entry.groups("")
    setting = key if default in ("null", "{}") else f"{key}={default.replace(', ', ',')}"
    return f"  {setting:<22}  {comment}".rstrip()
