"""The tables, figures and sentences of one analysis."""
