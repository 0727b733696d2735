"""What steps need of a whole survey: its grid, stations, summary, sample traces, or a changed copy.

A station is the position of a shot or a receiver. A live trace is one that is not left out.
"""
