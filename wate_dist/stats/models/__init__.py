"""What is fitted: GLMs, the scores of two arms or more, censoring, learners and imputations."""
