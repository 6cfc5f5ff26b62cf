"""Pairs of a Krylov method and a preconditioner, measured on one system."""
