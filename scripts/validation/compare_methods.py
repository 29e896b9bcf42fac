"""Each method's coverage in Models 1 to 4, over the cells where the estimator is consistent."""

import argparse

import pandas as pd

from wate_dist.study import verdicts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", help="the output of `run +scenario=paper methods=all`")
    table = pd.read_csv(f"{parser.parse_args().output}/summary.csv")
    cells = table[verdicts.consistent(table)]
    large = cells.query("scenario != 'model5'")
    hard = (large["estimand"] == "ATE") & (large["specification"] == "ps_correct")
    for title, rows in (
        ("Models 1 to 4", large),
        ("Of those, ATE under a wrong outcome model", large[hard]),
        ("The others", large[~hard]),
        ("Model 5", cells.query("scenario == 'model5'")),
    ):
        print(f"\n{title}\n{verdicts.coverage_by_method(rows, 0.95).round(2).to_string()}")


if __name__ == "__main__":
    main()
