"""Data files, read as people save them. `reading.read_file` is the way in.

Each reader gives the wanted columns, and decodes no other, so nothing unused can block a file.
"""
