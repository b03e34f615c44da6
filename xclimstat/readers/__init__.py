"""Internal: flash and gauge files, as people really have them."""
