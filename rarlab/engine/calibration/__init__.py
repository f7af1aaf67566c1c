"""A trial's type I error, and the variant of it that holds a level."""
