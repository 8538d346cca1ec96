"""An actuary's choices. Each kind is a class in `kinds`, and a field of `Assumptions`."""
