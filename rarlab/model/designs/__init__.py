"""How the next patient is allocated: the contract, then one file per family."""
