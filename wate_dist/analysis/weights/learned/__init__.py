"""Propensity scores and outcome predictions from cross-fitted machine learning."""
