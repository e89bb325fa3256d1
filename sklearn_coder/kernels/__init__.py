"""Compiled hot loops: arrays in, arrays out, no GIL. Nothing here is public."""
