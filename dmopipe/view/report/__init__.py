"""The report: one HTML page, with its pictures inside it, about a survey or a finished cube."""
