"""`condition`: a survey in, and an edited, filtered and gained survey out."""
