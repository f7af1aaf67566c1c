"""What follows from a Trial under a scenario: evaluation, calibration and results."""
