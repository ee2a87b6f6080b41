"""Two sets of estimates side by side: both modes, or a fit and an official release."""
