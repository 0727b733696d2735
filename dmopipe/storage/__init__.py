"""Files and folders, on disk or in a bucket: URLs, retries, and errors without credentials.

A key is a path inside a folder. A draft is a hidden file that takes its name once it is whole.
"""
