"""A protocol of 100 outcomes on 100,000 patients, beside its 100 calls on one core."""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from scripts.benchmarks.timing import seconds
from wate_dist import WateWarning, estimate, estimate_survival, run_protocol

ROWS, OUTCOMES = 100_000, 100
COVARIATES = [f"x{j}" for j in range(20)]
SHARED = {"treatment": "z", "covariates": COVARIATES, "estimands": "ATO"}


def cohort() -> tuple[pd.DataFrame, dict[str, dict]]:
    """Half of the outcomes are risks, and half are times to event."""
    rng = np.random.default_rng(0)
    columns = dict(zip(COVARIATES, rng.normal(size=(20, ROWS)), strict=True))
    columns["z"] = rng.binomial(1, expit(0.2 * sum(columns[name] for name in COVARIATES[:5])))
    outcomes = {}
    for j in range(OUTCOMES):
        columns[event := f"y{j}"] = rng.binomial(1, expit(0.3 * columns["x0"] - 2))
        outcomes[event] = {"outcome": event}
        if j % 2:
            columns[f"t{j}"] = rng.exponential(2, ROWS)
            outcomes[event] = {"time": f"t{j}", "event": event, "horizons": [1]}
    return pd.DataFrame(columns), outcomes


def call(table: pd.DataFrame | Path, outcome: dict) -> pd.DataFrame:
    return (estimate_survival if "time" in outcome else estimate)(table, **SHARED, **outcome).table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("backends", nargs="*", help="further back ends, whose rows are compared")
    warnings.simplefilter("ignore", WateWarning)
    (data, outcomes), tables = cohort(), {}

    def protocol(backend: str) -> None:
        tables[backend] = run_protocol(data, **SHARED, outcomes=outcomes, backend=backend).table

    def calls(narrowed: bool) -> None:
        rows = []
        for own in outcomes.values():
            names = [own[key] for key in ("outcome", "time", "event") if key in own]
            table = data[["z", *COVARIATES, *names]] if narrowed else data
            rows.append(call(table, own))
        tables["calls"] = pd.concat(rows, ignore_index=True)

    together = seconds(lambda: protocol("serial"))
    print(f"The protocol: {together:.1f} s")
    for narrowed, what in ((False, "the same table"), (True, "only their own columns")):
        apart = seconds(lambda narrowed=narrowed: calls(narrowed))
        print(
            f"The calls, given {what}: {apart:.1f} s; the protocol takes {together / apart:.2f} of "
            "that"
        )
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "cohort.csv"), index=False)
        together = seconds(
            lambda: run_protocol(path, **SHARED, outcomes=outcomes, backend="serial")
        )
        apart = seconds(lambda: [call(path, own) for own in outcomes.values()])
    print(f"From a CSV file: {together:.1f} s and {apart:.1f} s, or {together / apart:.2f}")
    figures = ["estimate", "se"]
    gap = (tables["serial"][figures] / tables["calls"][figures] - 1).abs().max(axis=None)
    print(f"Estimates and standard errors differ by at most {gap:.0e}.")
    for backend in parser.parse_args().backends:
        took = seconds(lambda backend=backend: protocol(backend))
        same = tables[backend].equals(tables["serial"])
        print(f"On {backend}: {took:.1f} s, with {'the same' if same else 'OTHER'} rows")


if __name__ == "__main__":
    main()
