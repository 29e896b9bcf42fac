"""Many analyses of one table, declared once: `run_protocol` and `combine`."""
