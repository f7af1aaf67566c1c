"""From a user's file to `TrialData`."""
