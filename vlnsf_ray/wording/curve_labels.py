"""The words for error-rate curves: what sets each one apart, and what they all share."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from vlnsf_ray.readers.times import has_grants
from vlnsf_ray.wording.grants import in_brief
from vlnsf_ray.wording.numbers import number, plural
from vlnsf_ray.wording.settings import Row, Setting, describe

_MOST_LISTED = 6


class Subject(NamedTuple):
    """What a curve is of: its campaign's ``name``, its settings, and its ``design_words``."""

    name: str
    settings: Mapping[str, Setting]
    design: Mapping[str, str]
    # What to call it if it has no code.
    uncoded: str


class Label(NamedTuple):
    """The ``whole`` label, and its part that tells the curve's link and design."""

    whole: str
    where: str


def design_words(row: Row) -> dict[str, str]:
    """A design as phrases. The first, ``sizes``, is enough for most."""
    schedule = row["schedule"]
    if has_grants(row):
        words, said = {"sizes": in_brief(schedule)}, {"n", "n_p", "n_f", "symbols", "prbs", "mcs"}
        said.add("repetitions")
    elif row["n_tot"] and len(schedule) > 1:
        words, said = (
            {"sizes": f"{plural(len(schedule), 'round', 'rounds')} of {row['n_tot']}"},
            {"n"},
        )
    else:
        lengths = " + ".join(str(each["n"]) for each in schedule[:_MOST_LISTED])
        once = "sent once in " if len(schedule) == 1 else "rounds of "
        words, said = {"sizes": once + lengths + " + …" * (len(schedule) > _MOST_LISTED)}, set()
    for key in schedule[0].keys() - said:
        values = [number(each[key]) for each in schedule]
        if set(values) != {"-"}:
            words[key] = f"{key} {values[0] if len(set(values)) == 1 else ' '.join(values)}"
    return dict(sorted(words.items(), key=lambda pair: (pair[0] != "sizes", pair[0]))) | {
        key: f"{key} {number(row[key])}" for key in ("q", "s")
    }


def varying(tables: Iterable[Mapping[str, Any]]) -> list[str]:
    """The keys that have two values. A code's absence is a value, but no other key's is."""
    seen: dict[str, set[Any]] = {}
    for table in tables:
        for key, value in {"code": None, **table}.items():
            seen.setdefault(key, set()).add(value)
    return [key for key, values in seen.items() if len(values) > 1]


def labels_of(subjects: Sequence[Subject]) -> list[Label]:
    """Where the campaigns have different names, a name stands for all that its curves share."""
    are_named = len({each.name for each in subjects}) > 1
    labels = []
    for subject in subjects:
        peers = [each for each in subjects if not are_named or each.name == subject.name]
        swept = varying(each.settings for each in peers)
        link = describe(subject.settings, [key for key in swept if key != "code"])
        where = _joined([link, *_design_phrases(subject, peers)])
        code = str(subject.settings.get("code") or subject.uncoded)
        whole = _joined([subject.name if are_named else "", code if "code" in swept else "", where])
        labels.append(Label(whole or code, where or (subject.name if are_named else "")))
    repeats, seen = Counter(each.whole for each in labels), Counter[str]()
    for place, (whole, where) in enumerate(labels):
        seen[whole] += 1
        if repeats[whole] > 1:
            labels[place] = Label(f"{whole} ({seen[whole]})", where)
    return labels


def _design_phrases(subject: Subject, peers: Sequence[Subject]) -> list[str]:
    """The sizes if any differ, and the other phrases that tell it from designs of its sizes."""
    sizes = subject.design["sizes"]
    alike = [each.design for each in peers if each.design["sizes"] == sizes]
    details = [subject.design[key] for key in varying(alike) if key in subject.design]
    return details if len(alike) == len(peers) else [sizes, *details]


def _joined(parts: Iterable[str]) -> str:
    return ", ".join(filter(None, parts))
