"""Checks of input, memory and files, which every part uses."""
