"""Models of reporting delay, one module or folder for each kind."""
