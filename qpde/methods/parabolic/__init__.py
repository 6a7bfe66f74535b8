"""Methods for diffusion."""
