"""The crossing study: every feature of an analysis, tried together with every other."""
