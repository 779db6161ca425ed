"""Channels: modules that turn symbols into scores for a trellis."""
