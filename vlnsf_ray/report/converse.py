"""The converse of each study: as stored with a real code, and else computed for bi-AWGN or QPSK."""

from collections.abc import Sequence

from vlnsf_ray.readers.rivals import is_binary_awgn
from vlnsf_ray.report.points import Point

# A short code takes about 0.1 s and a long one eight times that. Past this many short ones'
# worth, the converse is left out, so that a report stays quick.
_BUDGET = 40
_LONGEST_SHORT_CODE = 256


def converse_blocklengths(points: Sequence[Point]) -> dict[Point, int | None]:
    """The shortest blocklength that the meta-converse allows, for every point or for none."""
    if any(point.row["code"] for point in points):
        return {point: point.row["converse_blocklength"] for point in points}
    # A QPSK symbol is two uses of bi-AWGN.
    rails = {p: 2 if p.row["channel"] == "awgn" else 1 for p in points if is_binary_awgn(p.row)}
    questions = {
        point: (row["snr_db"], row["bits"], row["target_epsilon"], count * row["fixed_blocklength"])
        for point, count in rails.items()
        if (row := point.row)["fixed_blocklength"]
    }
    cost = sum(1 if each[-1] <= _LONGEST_SHORT_CODE else 8 for each in set(questions.values()))
    if not 0 < cost <= _BUDGET:
        return {}
    from vlnsf_ray.baseline.converse import shortest_allowed
    from vlnsf_ray.channels.biawgn import BiAwgn

    lengths = {
        point: shortest_allowed(BiAwgn(snr_db=snr_db), *rest)
        for point, (snr_db, *rest) in questions.items()
    }
    return {point: n and -(-n // rails[point]) for point, n in lengths.items()}
