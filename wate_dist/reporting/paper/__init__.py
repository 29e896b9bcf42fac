"""The manuscript of a protocol."""
