"""What compiled code stands on: the batch of trials, the compile cache, and vector math."""
