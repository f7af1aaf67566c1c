"""A running trial: its log against its protocol, its looks, and their record."""
