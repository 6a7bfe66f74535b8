"""Sharper bounds on a solution's norm for the report, from a few hundred trial functions."""
