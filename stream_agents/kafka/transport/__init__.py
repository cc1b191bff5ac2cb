"""A Faust transport that hands an agent a whole fetch at a time."""
