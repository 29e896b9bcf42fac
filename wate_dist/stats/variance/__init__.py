"""Standard errors. They know an `Estimate` and a `Model`, and no kind of either in particular."""
