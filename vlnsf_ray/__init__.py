"""Optimal HARQ designs for short-packet links with noisy ACK/NACK feedback."""
