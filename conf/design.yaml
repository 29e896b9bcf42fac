## Written by scripts/write_conf.py. Change wate_dist/settings.py instead.
data: null               # A table, or the path or URI of a file. Required.
treatment: null          # The column that holds the arm. Required.
covariates: null         # Columns for both models. Text becomes categories.
treated: null            # The treated value or its label, unless the values are 0/1. Among several arms, ATT's.
reference: null          # The arm that the others are compared with. It allows 20 arms.
categorical: null        # Columns to read as categories.
numeric: null            # Columns to read as plain numbers, whatever they look like.
propensity: null         # A formula's right side, in place of covariates for the score model.
propensity_scores: null  # A column of scores, which are treated as known.
derive: null             # New columns from expressions, by name: derive.NAME='log2(y)'.
subset: null             # A condition that rows must meet, such as 'age > 40'.
missing: error           # error, drop or impute: for missing values.
estimands: null          # ATE, ATT, ATO, ATM and ATEN unless set. Also ATC, ATB(v), ATTZ(K), or an Estimand.
trim: null               # Drop rows with a score under this for any arm, and refit.
cluster: null            # A column of cluster ids.
sample_weights: null     # A column of sampling weights, for the models and the target population.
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
seed: 0                  # Fixes all that is random, on every back end.
na_values: null          # What means missing, in place of NA and the like. For one column: na_values.NAME=[99].
date_format: null        # dmy, mdy or a pattern such as %d/%m/%y.
encoding: null           # Of a text file. This and the next three are detected.
delimiter: null          # One character, tab or space.
decimal: null            # The decimal mark.
row_names: null          # Whether each line starts with a field that the header lacks.
sheet: null              # The Excel sheet or R object, where several could be meant.
unpack_limit: null       # The GB that a file may expand to: 0.25, or 100 times its size.
write_weights: false     # Also write weights.csv, with each row's score and weights.
