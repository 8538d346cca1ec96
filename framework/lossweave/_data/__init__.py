"""Triangles, portfolios and their readers."""
