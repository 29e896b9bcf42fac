defaults:
  - design
  - _self_
  - backend: serial

#: Table 1 and the report
output: results/balance  # a folder or s3:// URI
