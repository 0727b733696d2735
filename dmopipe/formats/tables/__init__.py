"""Velocity and statics tables, typed or saved from a spreadsheet.

A column's role is what it holds, whatever its title. A place is the location of one velocity function.
"""
