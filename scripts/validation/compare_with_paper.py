"""Compares a study with the paper's published figures. Exits with 1 if a criterion is missed."""

import argparse

from wate_dist.store.opening import open_location
from wate_dist.study import comparison
from wate_dist.study.summary import KEYS, summarize


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", help="the output of `run +scenario=paper`")
    summary = summarize(open_location(parser.parse_args().output))
    as_in_paper = summary.table["scenario"].isin(comparison.paper_scenarios(summary.manifest))
    both = comparison.beside_paper(summary.table[as_in_paper])
    if not (checks := comparison.reproduction_checks(both)):
        raise SystemExit("The study has no scenario with the paper's settings and figures.")

    large = both[both["scenario"] != comparison.SMALL_SAMPLE]
    for name, gap in (("coverage_pct", "coverage_gap_se"), ("median_se", "median_se_gap_se")):
        worst = large.sort_values(gap, key=abs, ascending=False).head(5)
        columns = [*KEYS, name, f"{name}_mcse", f"{name}_paper", gap]
        print(worst[columns].round(3).to_string(index=False), end="\n\n")
    for check in checks:
        print(f"{'met' if check.passed else 'NOT MET':<8} {check.description}")
    return int(not all(check.passed for check in checks))


if __name__ == "__main__":
    raise SystemExit(main())
