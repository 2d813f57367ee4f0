"""The scikit-learn classes: they validate, call the numerics and store the result."""
