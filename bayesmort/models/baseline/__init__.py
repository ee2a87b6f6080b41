"""Models of the deaths expected without the crisis, one module or folder for each kind."""
