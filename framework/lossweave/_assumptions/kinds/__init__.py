"""A class for each kind of assumption, with all that is particular to it."""
