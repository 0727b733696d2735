"""The algorithms of the papers, to compare with. They are true to their sources, and not fast."""
