"""Studies as users start and read them, from Python or from a command."""
