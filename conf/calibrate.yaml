defaults:
  - analysis
  - _self_
  - execution
  - backend: ray

#methods  Unless set, all that the other settings allow.
replicates: 2000
output: results/calibration  # a folder or s3:// URI
