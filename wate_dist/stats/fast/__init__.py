"""Compiled twins of the bootstraps, for two arms' means under the built-in GLMs."""
