"""Practical channel codes: encoders, decoders, and the search for convolutional generators."""
