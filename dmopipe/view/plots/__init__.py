"""Internal. Pictures of surveys, cubes and the steps between them."""
