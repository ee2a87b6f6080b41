"""Each publisher's layouts, its estimates, and downloads."""
