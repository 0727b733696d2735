"""The two algorithms of Blondel's paper, `pyramid` and `spiral`, and the parts they share."""
