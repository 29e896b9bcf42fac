"""Gaps in the covariates: filled here, or in tables that were imputed elsewhere."""
