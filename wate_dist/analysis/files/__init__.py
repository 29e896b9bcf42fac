"""Data files, read as people save them. `reading.read_table` is the way in."""
