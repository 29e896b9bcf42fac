"""The one language of `derive`, `subset` and the terms of formulas.

It is parsed here and never run as Python, so a column can be called anything, and the only
functions are those that `vocabulary` lists.
"""
