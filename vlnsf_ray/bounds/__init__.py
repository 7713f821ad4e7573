"""Distributions of the decoding metric and stopping time, and bounds from them: pure functions."""
