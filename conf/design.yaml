## Written by scripts/tools/write_conf.py. Change wate_dist/settings.py instead.
#: The data
data: null               # A table, or the path or URI of a file or of Parquet parts. It is required.
treatment: null          # The column that holds the treatment. It is required.
covariates: null         # The confounders, for every model. Text becomes categories.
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
id: null                 # The column that says whose row this is. Standard errors keep a patient's rows as one.
frequency_weights: null  # A column that says how many patients each row stands for. For a table of total events and person-time by pattern, name the person-time.
#: Weights
estimands: null          # The target populations: ATE, ATT, ATO, ATM and ATEN unless set. Others are ATC, ATTO, OWATT, ATB(v), ATTZ(K), and in Python an Estimand.
propensity: null         # A formula for the propensity score model, in place of covariates.
propensity_scores: null  # A column of propensity scores, which are then treated as known. For several arms, a mapping from each arm to its column.
trim: null               # Leave out patients whose propensity score for any arm is below this, and refit.
weighting: logistic      # How the weights are found: logistic, for a logistic regression; ebal, for entropy balancing; cbps, for the covariate balancing propensity score; or ipt, for inverse probability tilting. For a dose: ebal, unless it is gps, the generalized propensity score.
weights: null            # A column of treatment weights made elsewhere, which are taken as known.
truncate: null           # Cap the weights at this quantile within each arm, such as 0.99.
#: Trials, surveys and other populations
randomization: null      # For a randomized trial: simple, or blocks for permuted blocks within any strata.
strata: null             # The strata of a survey; or, under blocks, those of the trial.
lonely_psu: fail         # What a stratum with one sampling unit adds to a survey's variance, as in R: adjust, average, certainty or remove. With fail, it is refused.
replicate_weights: null  # A survey's columns of replicate weights, or a range such as REP1-REP80.
replicate_scale: null    # The factor of the replicates' squared deviations, or one for each.
target: null             # A table or file with the covariates of a target population. Or its published means, by covariate. For example: target.age=61
target_known: false      # Whether the target is the population itself, such as the cells of a census, and so adds no variance.
target_population: outside # outside, for the target's rows; or all, to add the study's.
participation: null      # A formula for being in the study, in place of covariates.
target_weights: null     # The target's column of sampling weights.
source: null             # A column that says which study each row is from.
#: Machine learning
learner: null            # Replace the models by super_learner, auto, boosting, forest, lasso or glm. Or map score and outcome to such names, or to scikit-learn learners. For example: learner.score=forest learner.outcome=lasso
sparse_covariates: null  # Many codes for the learners, which are then the lasso unless set: a SciPy matrix with a row for each patient, or a long table or file of id, covariate and value.
folds: 5                 # The number of folds, or a column of fold labels.
repeats: 1               # How many times the data are split into folds.
#: Subgroups and imputation
by: null                 # A column of subgroups, each of which is analysed alone.
imputations: 20          # The number of imputed data sets.
auxiliary: null          # More columns from which to predict missing values.
imputation_column: null  # The column that numbers stacked data sets, if you imputed elsewhere.
#: Table 1 and the report
balance_covariates: null # More columns for balance and Table 1, which enter no model.
medians: null            # Covariates that Table 1 shows as a median and quartiles; true for all.
variable_labels: null    # A label for each column. For example: variable_labels.wt='Weight, kg'
arm_labels: null         # A label for each value of the treatment. For example: arm_labels.1=Surgery
value_labels: null       # For any column, a label for each value. For example: value_labels.sex.1=Female
unit: participants       # What a row is, in the plural, such as patients.
smallest_cell: null      # Reports and files hide every count under this, and round the others.
write_weights: false     # Also write each patient's score and weights, as weights.csv or in Parquet parts.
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
partitioned: null        # Whether to analyse the table part by part. Unless set, only if it would not fit.
part_memory: 500         # The MB of prepared parts that each worker keeps between passes.
