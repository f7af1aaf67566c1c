"""What is said wherever an allocation list is handed out."""

SEED_BITS = 128  # too many to guess, or to work out from the allocations so far
CAUTION = (
    "The list and its seed unblind the trial, so keep both from anyone who enrolls or assesses "
    "patients. rarlab is a research tool, and not a validated randomization service."
)
