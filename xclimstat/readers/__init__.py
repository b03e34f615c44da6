"""Flash and gauge files, as people really have them."""
