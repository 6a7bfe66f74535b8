"""Functions of an operator that Fourier, sine and cosine transforms diagonalize."""
