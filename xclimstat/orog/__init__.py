"""Internal: rain over mountains from reanalysis. The public face is ``Dataset.orog``."""
