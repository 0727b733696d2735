"""SPS: source (S) and receiver (R) points, and relations (X) that give each record's channels to them."""
