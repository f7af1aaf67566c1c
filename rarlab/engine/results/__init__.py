"""From an evaluator's findings to the tables of a result."""
