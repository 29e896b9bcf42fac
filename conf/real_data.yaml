## Written by scripts/tools/write_conf.py. Change wate_dist/settings.py instead.
#: The data
time: null               # For a time to event, in place of outcome: the length of follow-up.
event: null              # The column that says how follow-up ended.
#: Columns and patients
id: null                 # The column that says whose row this is. Standard errors keep a patient's rows as one.
frequency_weights: null  # A column that says how many patients each row stands for. For a table of total events and person-time by pattern, name the person-time.
#: Weights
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
#: The outcome
person_time: null        # A column of time at risk. The outcome then counts events, for a rate.
censoring_model: null    # A formula for having a missing outcome, or for being censored in a time to event.
#: A time to event
horizons: null           # The times at which to compare risks and restricted means.
measures: null           # Any of risk, rmst and hazard_ratio: unless set, all that the other settings allow. Others are subdistribution_hazard_ratio, and for a trial adjusted_hazard_ratio and stratified_hazard_ratio.
entry: null              # For late entry, the column with the time of entry.
start: null              # The time at which the curves start: the first entry unless set.
end: null                # The time at which follow-up is censored, for every measure.
cause: null              # The event of interest, where other events compete.
censored: null           # The value that means no event, unless that is 0.
ties: efron              # How the Cox model treats tied times: efron or breslow.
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
outcome_label: null      # What the report calls the outcome or the event.
better: null             # Whether a lower or a higher risk or mean is better, for the sides of forest plots.
time_unit: null          # The unit of time, such as years.
write_weights: false     # Also write each patient's score and weights, as weights.csv or in Parquet parts.
#: The outcome
modifiers: null          # A formula by which the effect may vary, such as 'ns(age, df=3) + sex'.
#: A continuous dose
curve: null              # A formula in the dose, for its curve: a natural spline with df=3 unless set.
doses: null              # The doses to compare, each with the first: the quartiles unless set.
#: A treatment that changes over time
period: null             # For a row for each id in each period, the column that numbers or dates those.
lost: null               # A column that is 1 in the period of a loss to follow-up.
lost_timing: before      # before, if a lost row's outcome is unknown; or after, if it counts.
adherence_model: null    # A formula for keeping to one's arm, in place of the covariates and the period.
grace: null              # Compare starting by this period, counted from 0, with never starting.
eligible: null           # A condition. Each row that meets it opens a sequential trial.
model: null              # The formula of a marginal structural model, such as 'period + cumsum(a)'.
numerator: null          # A formula that stabilizes its weights, in place of the period and the last treatment.
end_of_study: false      # Whether its outcome is that of the last period, and not an event in any.
#: Computing
partitioned: null        # Whether to analyse the table part by part. Unless set, only if it would not fit.
part_memory: 500         # The MB of prepared parts that each worker keeps between passes.
