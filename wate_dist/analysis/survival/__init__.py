"""Times to event: their settings, columns, measures, curves and warnings."""
