"""What every page shares: the controls, the figures, and running the latest recipe."""
