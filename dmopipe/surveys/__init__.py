"""What several steps ask of a whole survey: its grid, stations, summary and samples, and a copy of it."""
