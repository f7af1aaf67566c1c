"""Questions asked before a trial, answered from its operating characteristics."""
