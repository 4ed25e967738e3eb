from fractions import Fraction

import pytest

from das_adapter.config import read_config
from das_adapter.config.ini import load_sections
from dpcheck.errors import InputError
from support.configs import ZCDP, config_text


def write(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.ini").write_text(text)
    return folder / "top.ini"


def test_own_options_beat_the_sections_include_which_beats_the_defaults(tmp_path):
    (tmp_path / "sub").mkdir()
    write(tmp_path / "sub", near="[s]\nINCLUDE=../deep.ini\na=near\nb=near\n[t]\nx=near")
    top = write(
        tmp_path,
        top="[DEFAULT]\nINCLUDE = base.ini\n[s]\nINCLUDE = sub/near.ini ; note\na = top",
        base="[s]\na=base\nb=base\nc=base\nd=base\nd=later\n[t]\nx=base",
        deep="[s]\nc=deep",
    )
    sections = load_sections(top, defaults_beat_includes=False)
    texts = {key: setting.text for key, setting in (sections["s"] | sections["t"]).items()}
    assert texts == {"a": "top", "b": "near", "c": "deep", "d": "base", "x": "base"}
    assert (sections["s"]["d"].place.file, sections["s"]["d"].place.line) == (
        str(tmp_path / "base.ini"),
        5,
    )


def test_defaults_rank_as_the_configs_own_release_ranks_them(tmp_path):
    top = "[DEFAULT]\nINCLUDE=base.ini\nepsilon_budget_total=9\nglobal_scale=\n[budget]\n"
    assert read_config(write(tmp_path, top=top, base=config_text())).total.exact == 9
    top = "[DEFAULT]\nINCLUDE=base.ini\nglobal_scale=9\n[budget]\n"
    later = read_config(write(tmp_path, top=top, base=config_text(**ZCDP)))
    assert later.total.exact == Fraction(16, 9)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (
            "[budget]\nINCLUDE=./top.ini",
            r"other.ini, line 2.*cycle: top.ini -> other.ini -> top.ini",
        ),
        ("[budget]\nINCLUDE=other.ini", "cycle"),
        ("[budget]\n\nINCLUDE=gone.ini", r"other.ini, line 3.*no file .*gone.ini"),
        ("[budget]\nINCLUDE=.", "no file"),
    ],
)
def test_a_broken_chain_is_refused_at_its_line(tmp_path, other, cause):
    with pytest.raises(InputError, match=cause):
        read_config(write(tmp_path, top="[DEFAULT]\nINCLUDE=other.ini", other=other))


def test_a_chain_that_doubles_is_read_once_and_a_deep_one_is_refused(tmp_path):
    chain = {f"f{n}": "[DEFAULT]\n" + f"INCLUDE=f{n + 1}.ini\n" * 2 for n in range(60)}
    write(tmp_path, **chain, f60=config_text())
    assert read_config(tmp_path / "f20.ini").total.text == "0.2499"
    with pytest.raises(InputError, match="50 deep"):
        read_config(tmp_path / "f0.ini")
