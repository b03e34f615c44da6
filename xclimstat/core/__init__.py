"""Internal: what reads and labels Datasets, for every accessor."""
