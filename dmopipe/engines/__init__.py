"""Internal. Engines apply an operator to one block: traces in, image out."""
