"""Internal: climate zones by functional clustering. The public face is ``Dataset.fda``."""
