"""Calls in this code and in the last release, taking turns on one core."""

import argparse
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

ROOT, ROUNDS = Path(__file__).parents[2], 9
RELEASES = {"0.3": "55736df"}
# Each case of `speed_cases`, with the release that it is set beside, if any has it.
CASES = {
    **dict.fromkeys(["three arms", "time to event", "time to event, ATO"], "0.3"),
    **dict.fromkeys(["small call", "model2", "model5"], "0.3"),
    **dict.fromkeys(["entropy balancing", "rate", "transport"], None),
}


@contextmanager
def checked_out(release: str) -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", RELEASES[release]], cwd=ROOT)
    with tempfile.TemporaryDirectory() as tree, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(tree, filter="data")
        yield Path(tree)


@contextmanager
def _server(tree: Path, *arguments: str) -> Iterator[Callable[[str], float]]:
    """Yields a function that times a case with the code in this tree."""
    line = [sys.executable, "-P", Path(__file__).with_name("speed_cases.py"), *arguments]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(tree)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, env=environment, **pipes) as process:

        def ask(case: str) -> float:
            print(case, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield ask


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of: {'; '.join(CASES)}")
    chosen = parser.parse_args().cases or CASES
    with ExitStack() as stack:
        ours = stack.enter_context(_server(ROOT))
        rivals = {None: stack.enter_context(_server(ROOT, "--one-by-one"))}
        for release in RELEASES:
            rivals[release] = stack.enter_context(
                _server(stack.enter_context(checked_out(release)))
            )
        for case in chosen:
            rounds = [(rivals[CASES[case]](case), ours(case)) for _ in range(1 + ROUNDS)][1:]
            before, now = (1000 * statistics.median(times) for times in zip(*rounds, strict=True))
            ratio = statistics.median(old / new for old, new in rounds)
            rival = f"in {CASES[case]}" if CASES[case] else "one by one"
            print(f"{case}: {before:.1f} ms {rival}, {now:.1f} ms now; {ratio:.2f} times as fast")


if __name__ == "__main__":
    main()
