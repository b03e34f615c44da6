"""Internal: numerics that the methods share, on plain arrays."""
