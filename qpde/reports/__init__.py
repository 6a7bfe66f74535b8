"""Costs, tables and plots."""
