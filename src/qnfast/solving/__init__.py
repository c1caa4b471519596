"""The front doors: check the arguments, pick the method and share out the work."""
