"""Development factors, tails and exposure methods, which every classical method shares."""
