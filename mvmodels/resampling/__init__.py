"""Bootstrap replicates and their intervals."""
