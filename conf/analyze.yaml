defaults:
  - analysis
  - _self_
  - backend: serial

# Unless set, methods is [sand,jack].
output: results/analysis  # a folder or s3:// URI
