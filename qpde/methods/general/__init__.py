"""Methods for any linear flow u′ = (−iH + K)u + f."""
