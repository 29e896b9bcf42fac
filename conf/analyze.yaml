defaults:
  - analysis
  - real_data
  - _self_
  - backend: serial

#: Contrasts and standard errors
#methods  Unless set, [sand,jack].
#: Table 1 and the report
output: results/analysis  # a folder or s3:// URI
