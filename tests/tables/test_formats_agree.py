"""A random table with labels, dates, gaps and missing codes gives one result in every format."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.support import UNDER_WINE, analyse, assert_same_numbers, polars_frame
from tests.tables.writers import WRITERS, spelled_out, write

WORDS = ["north", "Süd", "it's", "a, b", 'the "east"', "x;y", "None", "West End"]


def random_table(rng):
    n = int(rng.integers(150, 220))

    def with_gaps(values):
        return pd.Series(values).mask(rng.random(n) < 0.04)

    codes = np.sort(rng.choice(np.arange(-3, 30), 3, replace=False)).tolist()
    labels = {
        "site": dict(zip(codes, rng.choice(WORDS, 3, replace=False).tolist(), strict=True)),
        "arm": {1: "Drug", 2: "Placebo"},
        "died": {1: "Yes", 2: "No"},
    }
    start = pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(0, 25_000, n), "D")
    dose = rng.normal(0, 10.0 ** rng.integers(0, 4), n).round(2)
    table = pd.DataFrame(
        {
            "arm": rng.integers(1, 3, n).astype(float),
            "died": with_gaps(rng.integers(1, 3, n)),
            "site": with_gaps(rng.choice(codes, n)),
            "dose": with_gaps(np.where(rng.random(n) < 0.05, -999, dose)),
            "start": with_gaps(start),
            "stop": with_gaps(start + pd.to_timedelta(rng.integers(0, 900, n), "D")),
        }
    )
    return table, labels


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_one_result(seed, tmp_path):
    table, labels = random_table(np.random.default_rng(seed))
    kept = labels["site"][min(labels["site"])]
    quoted = f"'{kept}'" if '"' in kept else f'"{kept}"'
    settings = {"treatment": "arm", "treated": "Drug", "outcome": "died", "outcome_event": "Yes"}
    settings |= {
        "covariates": ["site", "dose", "start", "stay"],
        "derive": {"stay": "stop - start"},
    }
    settings |= {"subset": f'start >= "1955-06-15" or site == {quoted}', "missing": "drop"}
    settings |= {"file_options": {"na_values": [-999]}}

    # The same analysis, with pandas doing all the reading.
    plain = spelled_out(table, labels)
    rows = (
        plain[(plain.start >= "1955-06-15") | (plain.site == kept)].replace(-999, np.nan).dropna()
    )
    by_hand = rows.assign(
        z=rows.arm == "Drug",
        y=rows.died == "Yes",
        start=rows.start.map(pd.Timestamp.toordinal),
        stay=(rows.stop - rows.start).dt.days,
    )
    expected = analyse(by_hand, covariates=settings["covariates"])

    forms = [write(table, labels, tmp_path, suffix) for suffix in WRITERS]
    forms += [] if UNDER_WINE else [polars_frame(plain)]
    for data in [*forms, plain, pa.Table.from_pandas(plain)]:
        # Only a file's text has words that mean missing by default.
        own = {"file_options": {"na_values": [-999, "NA"]}} if "tsv" in str(data)[-7:] else {}
        result = analyse(data, **(settings | own))
        assert_same_numbers(result, expected, 1e-7)
        assert list(result.balance.index) == list(expected.balance.index), data
