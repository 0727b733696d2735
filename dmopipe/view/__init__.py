"""Internal. Plots, reports and notebook displays."""
