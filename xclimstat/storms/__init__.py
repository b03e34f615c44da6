"""Convective events from lightning."""
