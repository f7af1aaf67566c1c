"""The posterior chance that an arm is the best. Designs and stopping rules share it."""
