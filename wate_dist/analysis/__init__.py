"""A user's table: read it, check it, build the design, estimate and diagnose."""
