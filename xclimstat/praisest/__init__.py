"""Internal: stochastic rain nowcasts. The public face is ``Dataset.praisest``."""
