"""Internal. Job files, whose steps are the public functions of the layers below."""
