"""Sources with positions, from which a job can go on exactly: the contract, and two of them."""
