"""From an objective and constraints to the design that is best for them."""
