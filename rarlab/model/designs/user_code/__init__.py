"""A rule, target or utility that a user wrote, made to run as its Python reads."""
