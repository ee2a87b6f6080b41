"""What labels mean: ages, places, causes, totals, matching and selection."""
