"""The inner loops of the integral equations: scalar ones in Cython, and those for vector instructions in C."""
