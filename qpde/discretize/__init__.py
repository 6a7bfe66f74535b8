"""From a problem to its discrete operator and data, as structure and as SciPy matrices."""
