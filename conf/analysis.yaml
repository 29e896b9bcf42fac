## Written by scripts/tools/write_conf.py. Change wate_dist/settings.py instead.
#+study=NAME  nhanes or nhanes_secondary: the paper's case study, which needs only `data`
#: The data
data: null               # A table, or the path or URI of a file or of Parquet parts. It is required.
treatment: null          # The column that holds the treatment. It is required.
covariates: null         # The confounders, for every model. Text becomes categories.
outcome: null            # A numeric column, or a column with two values.
#: Columns and patients
treated: null            # The value that marks the treated, unless the values are 0 and 1. With three or more arms, the arm whose patients the ATT describes.
reference: null          # The arm that the others are compared with. Set it to allow up to 20 arms.
categorical: null        # Columns to read as categories.
numeric: null            # Columns to read as plain numbers, whatever they look like.
derive: null             # New columns, each with its expression. For example: derive.NAME='log2(y)'
subset: null             # A condition that patients must meet, such as 'age > 40'. Or several by name, which are applied in order. For example: subset.Adults='age >= 18'
missing: error           # What to do about missing values: error, drop or impute.
cluster: null            # A column that identifies clusters, such as hospitals.
sample_weights: null     # A column of sampling weights, for the models and the target population.
#: Weights
estimands: null          # The target populations: ATE, ATT, ATO, ATM and ATEN unless set. Others are ATC, ATTO, OWATT, ATB(v), ATTZ(K), and in Python an Estimand.
propensity: null         # A formula for the propensity score model, in place of covariates.
propensity_scores: null  # A column of propensity scores, which are then treated as known. For several arms, a mapping from each arm to its column.
trim: null               # Leave out patients whose propensity score for any arm is below this, and refit.
#: The outcome
estimator: augmented     # augmented, which adds outcome models; hajek, for weights alone; or standardized, for the outcome models alone.
outcome_event: null      # The value or label of a two-valued outcome that counts as 1.
family: gaussian         # The family of the outcome models: gaussian, binomial, poisson, gamma, tweedie or negative_binomial. In Python, also a family from statsmodels.
outcome_model: null      # A formula for the outcome models, in place of covariates. It augments curves too.
#: Contrasts and standard errors
contrasts: reference     # Compare each arm with the reference, or all pairs of arms.
scale: difference        # difference, ratio or odds_ratio. A ratio's standard error is that of its logarithm.
methods: null            # How standard errors are found: sand, jack, jack_skew, boot1, boot2, wb_exp1, wb_rad1, wb_exp2, wb_rad2, or all of those. sand_known takes the weights as known, and replicates uses replicate_weights.
resamples: 200           # The number of resamples for each bootstrap.
spread: default          # How resamples give a standard error: sd or iqr. The default is sd for boot1 and boot2, and iqr for the wild bootstraps.
level: 0.95              # The confidence level of the intervals.
#: Reading files
na_values: null          # The codes for missing values, in place of NA. For example: na_values.age=[99]
date_format: null        # How dates are written: dmy, mdy, or a pattern such as %d/%m/%y.
encoding: null           # The encoding of a text file, if it is not detected.
delimiter: null          # One character, tab or space, if it is not detected.
decimal: null            # The decimal mark, if it is not detected.
row_names: null          # Whether each line starts with a field that the header lacks.
sheet: null              # The Excel sheet or R object, where several could be meant.
unpack_limit: null       # The GB that a file may expand to: 0.25, or 100 times its size.
#: Computing
seed: 0                  # The seed of all that is random, on every back end.
