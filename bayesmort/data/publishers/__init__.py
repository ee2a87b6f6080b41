"""What is particular to a publisher: its `conventions`, its estimates, and its `downloads`."""
