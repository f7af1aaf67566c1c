"""The 2x2 tables of a two-arm binary trial, and the passes over them."""
