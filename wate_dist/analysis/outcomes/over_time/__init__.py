"""Analyses of a table with a row for each person in each period."""
