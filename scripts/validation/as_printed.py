"""Runs the examples and local commands of the README and the manual, in order, in one folder.

It uses the package that this Python has installed. Run it at the top of a fresh clone, or by its
path in an empty folder, where it leaves out the commands that need a clone.
"""

import argparse
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(r"(?s)```(\w+)\n(.*?)```")
_COMMAND = re.compile(r"(wate-dist|python -m) ")
_ELSEWHERE = re.compile(r"s3://|backend\.address|backend=slurm")
_OF_A_CLONE = re.compile(r"scripts\.|docs/examples")
_LONG = re.compile(r"scripts\.(benchmarks|validation\.\w+_study)")


def _steps(page: str) -> Iterator[list[str]]:
    """A page's Python goes first, since it writes the files that its commands read."""
    blocks = _BLOCK.findall(page)
    if code := "".join(text for language, text in blocks if language == "python"):
        yield ["python", "-c", code]
    for language, text in blocks:
        if language == "yaml" and text.startswith("data:"):
            Path("protocol.yaml").write_text(text, encoding="utf-8")
        if language in ("sh", "bash", "console"):
            yield from (["bash", "-c", line] for line in text.splitlines() if _COMMAND.match(line))


def _is_left_out(step: list[str], with_long: bool) -> bool:
    needs_clone = _OF_A_CLONE.search(step[-1]) and not Path("scripts").exists()
    is_too_long = _LONG.search(step[-1]) and not with_long
    return bool(needs_clone or (step[0] == "bash" and (is_too_long or _ELSEWHERE.search(step[-1]))))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", help="such as studies.md; all, unless given")
    parser.add_argument(
        "--long", action="store_true", help="the benchmarks and coverage studies too"
    )
    given, failed = parser.parse_args(), 0
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        if given.pages and path.name not in given.pages:
            continue
        for step in _steps(path.read_text(encoding="utf-8")):
            what = f"{path.name}: {step[-1] if step[0] == 'bash' else 'its Python'}"
            if _is_left_out(step, given.long):
                print(f"left out  {what}")
                continue
            start, done = time.monotonic(), subprocess.run(step, capture_output=True, text=True)
            print(f"{time.monotonic() - start:6.0f} s  {what}", flush=True)
            if done.returncode:
                failed += 1
                print(f"FAILED\n{done.stderr[-2000:]}", flush=True)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
