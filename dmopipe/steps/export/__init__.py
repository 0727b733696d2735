"""`export`: a cube or a survey as SEG-Y, written by one process a part at a time."""
