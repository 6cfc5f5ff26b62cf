"""Functions on a mesh, and the way from integrals over its triangles to entries between them."""
