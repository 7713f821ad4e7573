"""Evaluation of a given design: its mean times and error probability ε, with error bars."""
