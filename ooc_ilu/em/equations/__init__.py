"""The integral equations, each a mesh with a basis in a medium."""
