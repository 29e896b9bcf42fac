"""What runs an analysis several times: imputation and subgroups."""
