"""One file for each algorithm: its state, then a recipe over the operators."""
