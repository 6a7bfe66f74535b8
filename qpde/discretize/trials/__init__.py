"""Lower bounds on the norm of a solution on a box, from a fixed number of piecewise polynomials."""
