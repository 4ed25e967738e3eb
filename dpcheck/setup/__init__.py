"""What is tested: the public arguments, the claim and the neighbours, from flags and decorator."""
