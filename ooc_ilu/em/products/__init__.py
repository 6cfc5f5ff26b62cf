"""The whole matrix as an operator, and its near field."""
