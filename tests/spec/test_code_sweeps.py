"""``[[code]]`` tables: several codes in one campaign."""

import numpy as np
import pytest

import vlnsf_ray
from tests.spec.examples import DOCUMENT, STUDY
from tests.store.filling import part_for
from tests.store.test_revisions import define
from vlnsf_ray import InputError
from vlnsf_ray.spec.campaign import load_campaign
from vlnsf_ray.store import Store

SMALL = {
    "channel": {"kind": "biawgn", "snr_db": [0, 1]},
    "requirement": {"bits": 8, "max_latency": 60, "epsilon": 5e-2},
    "search": {"n_tot": 30, "n_f": 4, "max_packets": 256},
}
DESIGN = {"n_tot": 30, "n_f": 4, "gamma_dec": 2, "gamma_f": 0}


def codes_of(source, **changes):
    return [study.code for study in load_campaign(source, **changes).studies]


def test_each_code_has_the_studies_that_it_has_alone():
    tables, sweep = [{"kind": "lte"}, {"kind": "nr"}, {"kind": "LTE"}], ["channel.snr_db=[0, 1]"]
    keys = [
        [study.key for study in load_campaign(DOCUMENT | {"code": code}, overrides=sweep).studies]
        for code in (tables, *tables[:2])
    ]
    assert keys[0] == keys[1] + keys[2]


def test_generators_keep_their_spelling_in_every_table(tmp_path):
    spellings = ('["15", "17"]', "[0o133, 0o171]", "[23, 35]")
    tables = "".join(f"[[code]]\ngenerators = {each}\n" for each in spellings)
    (file := tmp_path / "study.toml").write_text(f'{STUDY}[[code]]\nkind = "nr"\n{tables}')
    expected = [("15", "17"), ("133", "171"), ("23", "35")]
    for source in (file, load_campaign(file).document):
        assert [code.generators for code in codes_of(source)[1:]] == expected


def test_a_key_is_set_in_every_table_and_a_kind_replaces_them():
    both = DOCUMENT | {"code": [{"kind": "nr"}, {"kind": "nr", "decoder": "min-sum"}]}
    for change in ({"overrides": ["code.iterations=5"]}, {"changes": {"code": {"iterations": 5}}}):
        changed = [(code.decoder, code.iterations) for code in codes_of(both, **change)]
        assert changed == [("sum-product", 5), ("min-sum", 5)]
    assert [code.kind for code in codes_of(both, overrides=["code.kind=lte"])] == ["lte"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([], "code: the list is empty"),
        (["nr", "lte"], r'write \[\[code\]\] with kind = "nr"'),
        ([{"kind": "nr"}, {"kind": "ltee"}], r"in \[\[code\]\] table 2, code.kind"),
        ([{"kind": "nr"}, None], "table 2, code: .* is not a table"),
    ],
)
def test_bad_tables(tables, message):
    with pytest.raises(InputError, match=message):
        load_campaign(DOCUMENT | {"code": tables})


def test_two_single_tables_get_the_cure(tmp_path):
    (file := tmp_path / "study.toml").write_text(STUDY + '[code]\nkind = "nr"\n[code]\n')
    with pytest.raises(InputError, match=r"head each with \[\[code\]\]"):
        load_campaign(file)


def test_an_edit_recomputes_only_that_code_whatever_its_company(tmp_path):
    @vlnsf_ray.register_code
    class Other(vlnsf_ray.Code):
        kind = "company"

        def encode(self, message):
            return message

        def decode(self, llrs, bits):
            return llrs < 0, np.abs(llrs).min()

    def computed(version, *others):
        codes = [define("code", version)(), *({"kind": kind} for kind in others)]
        campaign = load_campaign(DOCUMENT | {"code": codes})
        store = Store.open_for_writing(tmp_path, campaign)
        pending = store.pending(campaign)
        for study in pending:
            store.add(part_for(study))
        return [study.code.kind for study in pending]

    assert computed(1, "lte") == ["revised", "lte"]
    assert computed(2, "lte", "company") == ["revised", "company"]
    assert computed(2, "company") == computed(1, "lte") == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (vlnsf_ray.optimize, {"engine": "inline", "channel": {"snr_db": 1}}),
        (vlnsf_ray.evaluate, DESIGN),
        (vlnsf_ray.fixed_length, {"blocklength": 24}),
        (vlnsf_ray.simulate, DESIGN | {"packets": 100}),
    ],
)
def test_each_code_has_the_rows_that_it_has_alone(function, arguments):
    codes = [{"generators": ["7", "5"]}, {"generators": ["7", "5", "7"]}]
    together, *alone = (function(SMALL, code=each, **arguments) for each in (codes, *codes))
    assert together.to_pylist() == alone[0].to_pylist() + alone[1].to_pylist()
    assert alone[0]["epsilon"] != alone[1]["epsilon"]
