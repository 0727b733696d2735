"""SEG-Y and SU. A layout is a file's byte order, sample format and trace length. Bytes count from 1."""
