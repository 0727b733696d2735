"""Files and folders, on disk or in an object store: URLs, retries, and errors without credentials."""
