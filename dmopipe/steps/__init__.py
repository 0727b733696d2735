"""Internal. One module or folder for each public verb: its settings, its function and its tasks."""
