"""5G's shared channels, PDSCH and PUSCH, whose rounds are grants. Start reading at ``channel``."""
