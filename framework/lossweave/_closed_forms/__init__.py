"""The classical methods. `development`, `exposure` and `tails` hold their formulas, on arrays."""
