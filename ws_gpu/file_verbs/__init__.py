"""From file to file: read, run a verb within the memory budget, write, and report."""
