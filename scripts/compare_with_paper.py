"""Compares a study with the paper's published figures. Exits with 1 if a criterion is missed.

The criteria are for 2000 replicates, and a correct program misses them now and then. So a longer
study is judged as a whole, and then in separate blocks of 2000.
"""

import argparse

import numpy as np
import pandas as pd

from wate_dist.stats.scales import SCALES
from wate_dist.store.location import open_location
from wate_dist.study import comparison
from wate_dist.study.measures import measure
from wate_dist.study.results import ScenarioResults
from wate_dist.study.summary import KEYS, summarize

BLOCK = comparison.PAPER_REPLICATES


def summarize_blocks(results: ScenarioResults, cells: pd.DataFrame) -> list[dict[str, object]]:
    rows = []
    for block in range(results.se.shape[1] // BLOCK):
        part = slice(block * BLOCK, (block + 1) * BLOCK)
        for i, cell in enumerate(cells[[*KEYS, "truth"]].to_dict("records")):
            estimate, se = results.estimate[i, part], results.se[i, part]
            used = np.isfinite(se)
            cell |= {"block": block, "n_used": used.sum(), "n_failed": BLOCK - used.sum()}
            rows.append(
                cell | measure(estimate[used], se[used], cell["truth"], SCALES["difference"], 0.95)
            )
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", help="the output of `run +scenario=paper`")
    blocks: list[dict[str, object]] = []
    summary = summarize(
        open_location(parser.parse_args().output),
        lambda *scenario: blocks.extend(summarize_blocks(*scenario)),
    )
    as_in_paper = summary.table["scenario"].isin(comparison.paper_scenarios(summary.manifest))
    both = comparison.beside_paper(summary.table[as_in_paper])
    if not (checks := comparison.reproduction_checks(both)):
        raise SystemExit("The study has no scenario with the paper's settings and figures.")

    large = both[both["scenario"] != comparison.SMALL_SAMPLE]
    for name, gap in (("coverage_pct", "coverage_gap_se"), ("median_se", "median_se_gap_pct")):
        worst = large.sort_values(gap, key=abs, ascending=False).head(5)
        columns = [*KEYS, name, f"{name}_mcse", f"{name}_paper", gap]
        print(worst[columns].round(3).to_string(index=False), end="\n\n")
    for check in checks:
        print(f"{'met' if check.passed else 'NOT MET':<8} {check.description}")
    if summary.manifest.replicates >= 2 * BLOCK:
        for block, cells in pd.DataFrame(blocks).groupby("block"):
            own = comparison.reproduction_checks(comparison.beside_paper(cells))
            missed = "; ".join(check.description for check in own if not check.passed)
            print(f"Block {block}: {f'NOT MET. {missed}' if missed else 'all met'}")
    return int(not all(check.passed for check in checks))


if __name__ == "__main__":
    raise SystemExit(main())
