"""What is fitted: GLMs, and the scores of two arms or more."""
