"""Matrices from their entries or their stencils."""
