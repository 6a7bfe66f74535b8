"""The discrete differential operators."""
