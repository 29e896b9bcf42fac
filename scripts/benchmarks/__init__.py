"""The figures of docs/performance.md. `python -m scripts.benchmarks` gives them all."""
