"""Trials on several hosts of one machine. `make lab` runs them; docs/clusters.md says how."""
