defaults:
  - design
  - _self_
  - backend: serial

output: results/balance  # a folder or s3:// URI
