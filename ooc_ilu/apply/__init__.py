"""Applying a factor from its store."""
