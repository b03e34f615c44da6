"""Internal: rain from lightning. The public face is ``Dataset.lightrain``."""
