"""Sentences and printed tables, put together from what each part of a trial says of itself."""
