"""The operators and functions that can be typed, in R's spelling or Python's."""

OR, AND, NOT, COMPARISON, SUM, PRODUCT, PERCENT, COLON, SIGN, POWER, ATOM = range(1, 12)
# Each operator binds as tightly as it does in its own language.
PRECEDENCE = {
    **dict.fromkeys(("or", "|", "||"), OR),
    **dict.fromkeys(("and", "&", "&&"), AND),
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">=", "in", "not in"), COMPARISON),
    **dict.fromkeys(("+", "-"), SUM),
    **dict.fromkeys(("*", "/", "//", "%"), PRODUCT),
    **dict.fromkeys(("%in%", "%%", "%/%"), PERCENT),
    ":": COLON,
    "**": POWER,
}
MEMBERSHIP = ("in", "not in", "%in%")
PREFIXES = {"not": NOT, "!": NOT, "-": SIGN, "+": SIGN, "~": SIGN}

MATH = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "floor", "ceil")
ROW_FUNCTIONS = (
    *MATH,
    *("minimum", "maximum", "round", "center", "scale"),
    *("I", "C", "ifelse", "is.na", "relevel", "as.numeric", "as.integer", "as.Date", "year"),
    *("lag", "cumsum"),
)
BASES = ("poly", "bs", "ns", "cr")  # these give several columns, so only a formula has them
SYNONYMS = {
    "factor": "C",
    "as.factor": "C",
    "where": "ifelse",
    "isna": "is.na",
    "isnan": "is.na",
    "pmin": "minimum",
    "pmax": "maximum",
    "ceiling": "ceil",
}
