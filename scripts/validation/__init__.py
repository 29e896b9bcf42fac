"""Studies of coverage, comparisons with the paper, and trials under faults."""
