"""Tests and estimators applied to a finished trial."""
