## Written by scripts/write_conf.py. Change wate_dist/settings.py instead.
#+study=NAME  nhanes or nhanes_secondary: the paper's case study, which needs only `data`
data: null               # A table, or the path or URI of a file. Required.
treatment: null          # The column that holds the arm. Required.
covariates: null         # Columns for both models. Text becomes categories.
outcome: null            # A numeric column, or one with two values.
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
outcome_event: null      # The value or label of a two-valued outcome that counts as 1.
outcome_model: null      # A formula's right side, in place of covariates for the outcome models.
estimator: augmented     # augmented, or hajek with no outcome model.
family: gaussian         # Of the outcome models: gaussian, binomial or poisson.
contrasts: reference     # Each arm against the reference, or all pairs.
scale: difference        # difference, ratio or odds_ratio. A ratio's se is that of its logarithm.
methods: null            # sand, jack, jack_skew, boot1, boot2, wb_exp1, wb_rad1, wb_exp2, wb_rad2; or all.
resamples: 200           # For each bootstrap.
spread: default          # sd or iqr. By default sd for boot1 and boot2, and iqr for the wild bootstraps.
level: 0.95              # Of the intervals.
seed: 0                  # Fixes all that is random, on every back end.
na_values: null          # What means missing, in place of NA and the like. For one column: na_values.NAME=[99].
date_format: null        # dmy, mdy or a pattern such as %d/%m/%y.
encoding: null           # Of a text file. This and the next three are detected.
delimiter: null          # One character, tab or space.
decimal: null            # The decimal mark.
row_names: null          # Whether each line starts with a field that the header lacks.
sheet: null              # The Excel sheet or R object, where several could be meant.
unpack_limit: null       # The GB that a file may expand to: 0.25, or 100 times its size.
