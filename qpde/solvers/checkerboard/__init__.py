"""A product formula of rotations between neighbours, for a flow whose loss is diagonal."""
