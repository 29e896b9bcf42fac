"""What conditions cost: 200 small ones beside one large one, and the summary of 2,000."""

import contextlib
import io
import tempfile

import numpy as np
import pandas as pd

from scripts.benchmarks.own_study import FITS, ROWS
from scripts.benchmarks.own_study import generate as without_effect
from scripts.benchmarks.timing import alone, peak, quietly, seconds
from wate_dist import run_study


def generate(rng: np.random.Generator, n: int, delta: float) -> pd.DataFrame:
    data = without_effect(rng, n)
    data["y"] += delta * data["z"]
    return data


def study(conditions: int, replicates: int, rows: int = ROWS, **settings: object) -> None:
    with contextlib.redirect_stderr(io.StringIO()):
        run_study(
            generate,
            analyses=FITS.analyses,
            conditions={"delta": np.arange(conditions) / conditions},
            truth=lambda condition: {"ATO": 1 + condition["delta"]},
            sample_size=rows,
            replicates=replicates,
            **settings,
        )


def peak_of_summary(output: str) -> float:
    quietly("aggregate", f"output={output}")
    return peak()


def main() -> None:
    study(2, 20)  # which starts Ray
    rounds = [
        (seconds(lambda: study(1, 10_000)), seconds(lambda: study(200, 50))) for _ in range(3)
    ]
    ratios = ", ".join(f"{many / one:.2f}" for one, many in rounds)
    print(f"On Ray, 10,000 replicates: {', '.join(f'{one:.0f}' for one, _ in rounds)} s.")
    print(f"As 200 conditions, taking turns with those: {ratios} times as long.")
    with tempfile.TemporaryDirectory() as output:
        study(2000, 10, 50, output=output, backend="multiprocessing")
        memory = alone(peak_of_summary, output)
    print(f"2,000 conditions are summarised in {memory:.2f} GB.")


if __name__ == "__main__":
    main()
