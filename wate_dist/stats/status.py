"""Why a result is missing."""

from enum import IntEnum


class Status(IntEnum):
    OK = 0
    EMPTY_ARM = 1
    SEPARATED = 2  # the score model separates the arms completely
    NO_EVENTS = 3  # a binomial or Poisson outcome model has nothing to fit in an arm; or a hazard
    RANK_DEFICIENT = 4  # the paper's rule for the sandwich
    TOO_FEW_RESAMPLES = 5
    NOT_FINITE = 6
    ZERO_SE = 7  # or so near zero that its square has lost its digits
    GENERATOR_FAILED = 8
    ANALYSIS_FAILED = 9  # a study's own analysis raised, or gave no usable table
    NOT_RETURNED = 10  # it left out a row that it has in other replicates
    NO_FOLLOW_UP = 11  # nobody in an arm was followed up to the horizon
    NOT_ESTIMABLE = 12  # a subgroup's rows cannot support the analysis

    @property
    def label(self) -> str:
        return self.name.lower()


STATUS_LABELS = tuple(status.label for status in Status)
