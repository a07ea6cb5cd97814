"""Fields: outputs with a value in each cell of a grid or a mesh, and the files that hold them."""
