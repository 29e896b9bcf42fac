"""The checks that every analysis shares. Each finding is a `Diagnostic` with a code."""
