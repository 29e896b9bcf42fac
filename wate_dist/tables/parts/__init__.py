"""A table that is stored in parts: finding them, and reading one, or all."""
