"""Methods for waves and other unitary evolutions."""
