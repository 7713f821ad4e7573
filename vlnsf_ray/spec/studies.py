"""A campaign: the studies of one file, and the user's own classes among them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from vlnsf_ray.spec.channel import ChannelSpec
from vlnsf_ray.spec.code import CodeSpec
from vlnsf_ray.spec.own_code import PackedSampler, class_fingerprint
from vlnsf_ray.spec.study import Study


@dataclass(frozen=True)
class Campaign:
    """The studies of one file, in the order of their cross product."""

    name: str
    studies: Sequence[Study] = field(repr=False)
    # What was asked, overrides included, as strict JSON data that loads to the same studies.
    document: dict[str, Any]
    source: str | None = field(default=None, repr=False)
    # False when the name only comes from the file's name.
    named: bool = True
    # The fingerprints of the user's own channel, code and sampler, by what messages call them.
    own_code: Mapping[str, str] = field(default_factory=dict, repr=False)
    # Those of the command, as strict JSON data that gives the same studies.
    arguments: dict[str, Any] = field(default_factory=dict)

    @property
    def command(self) -> str:
        """The name of what every study asks."""
        return self.studies[0].command_name

    def asking(self, studies: Sequence[Study], arguments: dict[str, Any]) -> "Campaign":
        """This campaign with the ``studies`` that a command has made of its own."""
        # Codes that were left to a search may all have become that of one result row.
        distinct = tuple({study.key: study for study in studies}.values())
        return replace(self, studies=distinct, own_code=own_code_of(distinct), arguments=arguments)

    def own_code_with(self, code: CodeSpec | None) -> dict[str, str]:
        """The part of ``own_code`` that the studies of ``code`` depend on."""
        return {
            name: fingerprint
            for name, fingerprint in self.own_code.items()
            if not name.startswith("your code") or (code and name == f'your code "{code.kind}"')
        }


def by_code(studies: Iterable[Study]) -> list[list[Study]]:
    """The studies of each code, in their order."""
    groups: dict[str, list[Study]] = {}
    for study in studies:
        groups.setdefault(study.code.key if study.code else "", []).append(study)
    return list(groups.values())


def classes_of(studies: Sequence[Study]) -> dict[str, list[type[ChannelSpec] | type[CodeSpec]]]:
    """The classes behind the ``channel`` and ``code`` tables."""
    codes = dict.fromkeys(type(study.code) for study in studies if study.code)
    return {"channel": [type(studies[0].channel)], "code": [*codes]}


def own_code_of(studies: Sequence[Study], sampler: PackedSampler | None = None) -> dict[str, str]:
    """The fingerprints for ``Campaign.own_code``."""
    found = {
        f'your {table} "{kind.kind}"': class_fingerprint(kind)
        for table, kinds in classes_of(studies).items()
        for kind in kinds
    }
    found["your sampler"] = sampler.fingerprint if sampler else None
    return {name: fingerprint for name, fingerprint in found.items() if fingerprint}
