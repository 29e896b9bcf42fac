"""What a study keeps: a manifest and Parquet shards, in a folder or on S3."""
