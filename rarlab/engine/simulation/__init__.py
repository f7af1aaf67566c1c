"""The simulator, its random draws, and its tally."""
