"""From a log and its trial to the next allocation, p-values and intervals."""
