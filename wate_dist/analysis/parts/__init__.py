"""An analysis of a table that is too large for one process."""
