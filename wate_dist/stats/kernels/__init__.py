"""Compiled inner loops. Matrices hold one design column a row, so data rows are contiguous."""
