"""Back to SEG-Y: `export`."""
