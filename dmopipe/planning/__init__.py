"""How a DMO job is cut into tasks, and what they will cost. It reads the survey's index, and no trace.

A window is a box of the cube: a tile of bins over a band of time. A block is a task that reads the survey.
It owns either a window (`by_output`), or a group of chunks of traces, which it spreads into a partial image
(`by_traces`). `planner` takes the cheaper plan.
"""
