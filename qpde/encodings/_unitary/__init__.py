"""Unitary evolution."""
