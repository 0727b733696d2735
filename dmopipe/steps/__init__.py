"""One module or folder for each public verb: its function, and the tasks that it runs.

A step reads a store, or field files, and writes one result. It takes up where it stopped when it is called
again. A step that draws a picture asks `view` for it.
"""
