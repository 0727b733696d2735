"""The exact operator's second step: the saddle across the offset, applied to each offset class."""
