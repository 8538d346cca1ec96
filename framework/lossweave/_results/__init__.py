"""Fits, reserve distributions and their diagnostics."""
