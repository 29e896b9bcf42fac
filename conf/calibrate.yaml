defaults:
  - analysis
  - _self_
  - execution
  - backend: ray

# Unless set, methods is all that the other settings allow.
replicates: 2000
output: results/calibration  # a folder or s3:// URI
