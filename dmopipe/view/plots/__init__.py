"""matplotlib figures. A volume is a stored or lazy cube, and a cut is one plane of it."""
