"""One variable of a formula: its tree, and the rules by which that is evaluated."""
