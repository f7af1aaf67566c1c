"""The dashboard: a frame, and one file per page."""
