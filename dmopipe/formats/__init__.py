"""Internal. SEG-Y, SU, SPS and text tables."""
