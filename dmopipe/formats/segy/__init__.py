"""SEG-Y and SU. Bytes of a header count from 1, as in the standard."""
