"""The check that each row is one patient, and is followed from time 0."""
