"""The estimator and its standard errors: arrays in, arrays out."""
