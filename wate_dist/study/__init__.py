"""Simulation studies: scenarios, the plan of shards, their work, and the summary."""
