"""The parts that algorithms are built from. Each works on a whole population at once."""
