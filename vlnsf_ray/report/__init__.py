"""A campaign as a page to read, with figures to publish and the numbers behind them."""

from vlnsf_ray.report.write import write_report

__all__ = ["write_report"]
