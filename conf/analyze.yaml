defaults:
  - analysis
  - real_data
  - _self_
  - backend: serial

#methods  Unless set, [sand,jack].
output: results/analysis  # a folder or s3:// URI
