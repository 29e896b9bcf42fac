"""Cross-fitted learners in place of the working models."""
