"""The papers' own algorithms, for comparison: true to their sources, and not fast.

`fk` and `dip` transform common-offset sections; `ronen` stacks between midpoints; `blondel` is integral DMO.
"""
