"""The settings of the steps, and their checks, shared by Python, the command line and job files."""
