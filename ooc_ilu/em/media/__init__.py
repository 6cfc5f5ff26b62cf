"""What surrounds the metal: each medium has a Green's function, plane waves and far fields."""
