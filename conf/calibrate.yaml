defaults:
  - analysis
  - _self_
  - execution
  - backend: ray

#: Contrasts and standard errors
#methods  Unless set, all that the other settings allow.
#: Computing
replicates: 2000
output: results/calibration  # a folder or s3:// URI
