"""Blocks: trees of gates, from which circuits and their counts both come."""

from qpde.blocks.block import Block
from qpde.blocks.elementary import Controlled
from qpde.blocks.flattening import built

# Both of these work on blocks, and `Block` offers both as methods, so it is given them from above.
Block._default_control = Controlled
Block._built = built
