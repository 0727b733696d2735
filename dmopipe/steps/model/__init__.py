"""`model`: traces predicted from a cube, at the positions of a survey."""
