## Written by scripts/write_conf.py. Change wate_dist/settings.py instead.
time: null               # For a time to event, in place of outcome: the length of follow-up.
event: null              # The column that says how follow-up ended.
horizons: null           # The times at which risk and rmst are wanted.
measures: null           # risk, rmst, hazard_ratio. Unless set, all that the other keys allow.
cause: null              # With several kinds of event, the one of interest. Others compete.
censored: null           # The value that means no event, unless that is 0 or False.
ties: efron              # efron or breslow, for the hazard ratio.
censoring_model: null    # A formula's right side, if censoring depends on covariates.
learner: null            # Cross-fit auto, boosting, forest, lasso or glm in place of the models. Or a mapping of score and outcome to names or scikit-learn learners.
folds: 5                 # For learners: how many, or a column of fold labels.
repeats: 1               # How many times the rows are split into folds.
by: null                 # A column of subgroups, each of which is analysed alone.
imputations: 20          # How many, under missing=impute.
auxiliary: null          # More columns from which to predict missing values.
imputation_column: null  # For stacked data sets that were imputed elsewhere: their number.
balance_covariates: null # More columns for balance and Table 1, which enter no model.
medians: null            # Covariates that Table 1 shows as median (quartiles); or true.
variable_labels: null    # Names for Table 1, by column: variable_labels.wt='Weight, kg'.
write_weights: false     # Also write weights.csv, with each row's score and weights.
