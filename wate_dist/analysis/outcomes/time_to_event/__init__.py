"""A time to event, with censoring and competing events."""
