"""A user's file or data frame becomes typed columns. `loading.load` is the way in."""
