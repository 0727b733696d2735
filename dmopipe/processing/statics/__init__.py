"""Surface-consistent statics: one time shift and one gain for each station, that is, shot or receiver.

A static is added to a trace's times, so a positive one moves its events later.
"""
