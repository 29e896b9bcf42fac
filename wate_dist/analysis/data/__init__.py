"""From a table to the arrays of a model: the cohort, the arms, and the design matrices."""
