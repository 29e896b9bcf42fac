"""The tables and figures of a simulation study."""
