"""What an analysis returns. It is plain data, below both `analysis` and `reporting`."""
