"""The joint likelihood and the estimators built on it."""
