"""Run every benchmark, or those named: `make bench ONLY="samplers sizes"`."""

from benchmarks import (
    campaigns,
    cloud,
    curve,
    decoder,
    heavy,
    kernels,
    nr_decoder,
    rare,
    studies,
    tdl,
    vector_width,
)
from benchmarks.measure import run_sections

run_sections(
    {
        "samplers": kernels.samplers,
        "link-samplers": kernels.link_samplers,
        "width": vector_width.vector_width,
        "sizes": kernels.sizes,
        "decoder": decoder.against_itpp,
        "confidences": decoder.in_a_study,
        "nr": nr_decoder.against_peers,
        "nr-sizes": nr_decoder.sizes,
        "tdl": tdl.packets,
        "tdl-growth": tdl.growth,
        "tdl-search": tdl.search,
        "curve": curve.ten_points,
        "curve-sionna": curve.against_counting,
        "rare": rare.curves,
        "splitting": rare.against_counting,
        "rare-search": rare.search,
        "codes": studies.real_codes,
        "study": studies.whole_study,
        "links": studies.real_links,
        "grants": studies.grants,
        "long-searches": studies.long_searches,
        "growth": studies.growth,
        "largest": studies.largest,
        "strategies": studies.strategies,
        "workers": campaigns.two_workers,
        "heavy": heavy.counted_study,
        "medium": heavy.averaged_study,
        "driver": campaigns.driver,
        "bucket": cloud.bucket,
        "outage": cloud.outage,
        "fleet": cloud.fleet,
    }
)
