"""Internal: convective events from lightning. The public face is ``Dataset.storms``."""
