"""Compares a study's summary with the published figures. Exits with 1 if a criterion is missed."""

import argparse

import pandas as pd

from wate_dist.study import comparison
from wate_dist.study.summary import KEYS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", help="the output of `run +scenario=paper`")
    both = comparison.beside_paper(pd.read_csv(f"{parser.parse_args().output}/summary.csv"))
    checks = comparison.reproduction_checks(both)
    if not checks:
        raise SystemExit("The study has no cell that the paper has too.")

    large = both[both["scenario"] != comparison.SMALL_SAMPLE]
    for measure, gap in (("coverage_pct", "coverage_gap_se"), ("median_se", "median_se_gap_pct")):
        worst = large.sort_values(gap, key=abs, ascending=False).head(5)
        columns = [*KEYS, measure, f"{measure}_paper", gap]
        print(worst[columns].round(3).to_string(index=False), end="\n\n")
    for check in checks:
        print(f"{'met' if check.passed else 'NOT MET':<8} {check.description}")
    return int(not all(check.passed for check in checks))


if __name__ == "__main__":
    raise SystemExit(main())
