"""What keeps generated files and pinned versions up to date."""
