"""The thread pool, executors, and progress."""
