"""Treatments that change over time. A row is one person in one period."""
