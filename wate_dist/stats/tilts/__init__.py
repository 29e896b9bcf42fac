"""Estimands. Each tilts the population by a function of the propensity scores."""
