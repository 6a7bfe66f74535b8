"""What the user states: equations, grids, formulas and problem files."""
