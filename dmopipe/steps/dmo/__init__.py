"""`dmo` and `plan`: NMO, DMO and stack, into a store or lazily."""
