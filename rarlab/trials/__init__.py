"""A real trial: reading its log, the next allocation, and the analysis."""
