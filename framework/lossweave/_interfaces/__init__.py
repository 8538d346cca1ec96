"""The four plugin interfaces and the parameter declarations that they share."""
