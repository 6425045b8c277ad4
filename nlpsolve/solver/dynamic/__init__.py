"""Models with time: the first guess, the mesh's error, its refinement, and the simulation."""
