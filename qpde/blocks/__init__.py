"""Blocks: trees of gates, from which circuits and their counts both come."""

from qpde.blocks.block import Block
from qpde.blocks.conversion import synthesized_not
from qpde.blocks.elementary import Controlled
from qpde.blocks.flattening import built

# These work on blocks, and blocks need them in turn, so `Block` is given them from above.
Block._default_control = Controlled
Block._synthesized_not = synthesized_not
Block._built = built
