# @package _global_
# The paper's case study: fish consumption and blood mercury in NHANES 2013-2014.
treatment: fish.level
treated: high
outcome: log2_mercury
derive:
  log2_mercury: log2(o.LBXTHG)
covariates: [gender, age, income, income.missing, race, education, smoking.ever, smoking.now]
categorical: [race, education]
methods: all
