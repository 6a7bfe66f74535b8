"""Methods for problems without time."""
