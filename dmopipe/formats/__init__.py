"""Readers and writers of SEG-Y and SU, SPS, tables of numbers, and YAML.

A reader takes a file as people really save it, or refuses it with the cause. It states what it assumes.
"""
