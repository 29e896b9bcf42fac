"""How far `stop_at` biases the coverage that a study reports.

Whether an interval covers is a coin toss, so the rule itself is run on tosses.
"""

import numpy as np

from wate_dist.study.stopping import FIRST_LOOK, cautious_error, next_look

STUDIES, MOST = 20_000, 20_000


def reported(rng: np.random.Generator, coverage: float, limit: float) -> tuple[float, int]:
    count, look, covered = 0, FIRST_LOOK, 0
    while look > count:
        covered, count = covered + rng.binomial(look - count, coverage), look
        share = np.array([covered / count])
        cell = {"coverage_pct": 100 * share, "coverage_pct_n": np.array([count])}
        cell["coverage_pct_mcse"] = 100 * np.sqrt(share * (1 - share) / count)
        look = next_look(count, cautious_error(cell, "coverage_pct")[0] / limit, MOST)
    return 100 * covered / count, count


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for limit in (0.5, 1):
        for coverage in (0.8, 0.9, 0.95, 0.99):
            found, counts = np.array([reported(rng, coverage, limit) for _ in range(STUDIES)]).T
            bias, error = found.mean() - 100 * coverage, found.std() / np.sqrt(STUDIES)
            print(
                f"limit {limit}, coverage {coverage:.0%}: bias {bias:.3f} ({error:.3f}) points, "
                f"SD {found.std():.2f}, {counts.mean():,.0f} replicates"
            )
