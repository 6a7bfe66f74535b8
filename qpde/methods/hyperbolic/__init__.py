"""Methods for waves and for quantum dynamics."""
