"""Measuring a real code's rare errors: by counting, by weighted fades, or by splitting."""
