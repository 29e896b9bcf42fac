#+study=NAME  nhanes or nhanes_secondary: the paper's case study, which needs only `data`
data: null               # required: a path or URI of a CSV, Parquet, Excel, R, Stata, SAS or SPSS file
treatment: null          # required: a column with two values
treated: null            # the treated value, unless the values are 0/1 or booleans
outcome: null            # required
outcome_event: null      # the value or label of a two-valued outcome that counts as 1
covariates: []           # column names, used in both models
categorical: []          # columns to read as categories
numeric: []              # columns to read as numbers, whatever value labels they have
propensity: null         # a formula's right side, in place of covariates for the score model
outcome_model: null      # likewise for the outcome models
derive: {}               # new columns: derive.NAME='log2(mercury)'
subset: null             # the rows to analyse: subset='age > 40'
estimands: [ATE, ATT, ATO, ATM, ATEN]  # also ATC, ATB(v), ATTZ(K)
methods: null            # boot1 boot2 wb_exp1 wb_rad1 wb_exp2 wb_rad2 sand jack, or all
resamples: 200
spread: default          # sd or iqr; by default sd for boot1 and boot2, iqr for wild bootstraps
level: 0.95
seed: 0
missing: error           # or drop
estimator: augmented     # or hajek
family: gaussian         # or binomial, poisson
scale: difference        # or ratio, odds_ratio
trim: null               # drop rows with a score outside [trim, 1 - trim], then refit
cluster: null            # a column of cluster ids
sample_weights: null     # a column of sampling weights
propensity_scores: null  # a column of scores, treated as known
encoding: null           # for text files; this and the next two are detected unless set
delimiter: null
decimal: null
row_names: null          # true if each line starts with a field that the header lacks
na_values: null          # what means missing in all columns, in place of NA, N/A, NaN, NULL, #N/A and .
#na_values.NAME=[99]  what also means missing in one column
date_format: null        # dmy, mdy or a pattern such as %d/%m/%y, for dates that could be read two ways
sheet: null              # the Excel sheet or R object, where several could be meant
unpack_limit: null       # the GB that a file may expand to: 0.25, or 100 times its size
