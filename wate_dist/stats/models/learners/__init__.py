"""Machine learning for the working models. Only this package imports scikit-learn."""
