"""Internal. Statics: one time shift and one gain for each shot and each receiver.

A static is added to a trace's times, so a positive one moves its events later.
"""
