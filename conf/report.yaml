output: null  # required: the folder or s3:// URI of a study
