"""One module for each command. Each imports its heavy work only when it runs."""
