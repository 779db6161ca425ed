"""Compiled CPU versions of the hot loops: arrays in, arrays out."""
