"""Stopping rules: a contract, then a file for each rule."""
