"""Methods for nonlinear equations, which make them linear on a larger space."""
