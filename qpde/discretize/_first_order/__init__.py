"""Advection, transport and damping."""
