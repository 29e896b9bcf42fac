"""The statistics: arrays in, arrays out. docs/architecture.md is a guide to reading it."""
