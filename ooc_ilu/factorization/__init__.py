"""The numerical factorization: the driver, its two forms, and the choice of their settings."""
