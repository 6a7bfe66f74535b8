"""One file a method: from a discrete problem to the encoding of its solution."""
