"""`process`: from field records to a cube. It makes the choices, writes them as a job file, and runs that."""
