"""Meshes: their files, repair and refinement, and a gallery."""
