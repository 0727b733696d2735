"""Job files: YAML whose steps are the public functions, and the runner that redoes only what changed."""
