"""Internal: radar merged with gauges. The public face is ``Dataset.fusion``."""
