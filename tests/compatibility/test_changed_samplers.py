"""When the samplers change, the modules of earlier versions are still read, and only those."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dpcheck
import extract
from extract import editions
from extract.library import library
from support.sources import imported

KEPT = Path(__file__).with_name("version_1_0_0")

# Each sampler takes its bits otherwise, and so gives other noise of the same distribution.
OLD_BITS = "        return bytes(rng.bytes(count))\n"
NEW_BITS = "        return scrambled(bytes(rng.bytes(count)))\n"
NEW_HELPER = "\n\ndef scrambled(data):\n    return bytes(byte ^ 0x55 for byte in data)\n"
OLD_COIN, NEW_COIN = "if not 0 <= p <= 1:", "if not 1 >= p >= 0:"

LATER_VERSION = """
import json, runpy, sys
from pathlib import Path
import das_adapter, extract, numpy as np
from dpcheck.mechanisms import das_core
from extract.editions import released
from extract.library import library

def is_read(text):
    try:
        return bool(extract.recover(text, "module.py"))
    except extract.Unrecognised:
        return False

old = Path("everything.py").read_text()
new = extract.to_python("mechanisms.py:everything")
core = "validation/das_core_extracted.py"
text, module = Path(core).read_text(), runpy.run_path(core)
noise = [
    function([5] * 30, 1.0, 2.0, rng=np.random.default_rng(1))
    for function in (module["das_core"], extract.recover(text, core), das_core)
]
print(json.dumps({
    "changed": "scrambled" in new and sys.argv[2] in new,
    "recorded": library().edition in released().values(),
    "old": [is_read(Path(f"{n}.py").read_text()) for n in ("looping", "das_core_gaussian")],
    "old, with every sampler": is_read(old),
    "new": is_read(new),
    "mixed": is_read(old.replace(sys.argv[1], sys.argv[2])),
    "altered": is_read(old.replace("WORD_BITS_ = 32", "WORD_BITS_ = 8")),
    "noise as the module's, and as today's": [noise[1] == noise[0], noise[1] == noise[2]],
    "audit": das_adapter.audit_budget(config="towns.ini", mechanism=core).verdict,
}))
"""


def test_todays_samplers_are_recorded():
    assert editions.released().get(dpcheck.__version__) == library().edition, (
        "The code that extracted modules carry has changed. If this version has been released, "
        "raise dpcheck.__version__. Then run `make record-samplers`."
    )


def test_a_recorded_edition_reads_back(tmp_path, monkeypatch):
    monkeypatch.setattr(editions, "RELEASED", tmp_path)
    editions.record(library().edition, tmp_path / "9.0.json")
    assert editions.released.__wrapped__() == {"9.0": library().edition}


def test_a_later_version_with_other_samplers(tmp_path):
    later, work = tmp_path / "later" / "dpcheck", tmp_path / "work"
    shutil.copytree(Path(dpcheck.__file__).parent, later)
    shutil.copytree(KEPT, work)
    for file in (later / "noise").glob("*.py"):
        text = file.read_text()
        text = text.replace(OLD_BITS, NEW_BITS) + (NEW_HELPER if OLD_BITS in text else "")
        file.write_text(text.replace(OLD_COIN, NEW_COIN))
    checkout = Path(extract.__file__).parent.parent  # the other packages come from here
    printed = subprocess.check_output(
        [sys.executable, "-c", LATER_VERSION, OLD_COIN, NEW_COIN],
        cwd=work,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (later.parent, checkout)))},
    )
    assert json.loads(printed) == {
        "changed": True,
        "recorded": False,
        "old": [True, True],
        "old, with every sampler": True,
        "new": True,
        "mixed": False,
        "altered": False,
        "noise as the module's, and as today's": [True, False],
        "audit": "within-budget",
    }


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("return both[:count] - both[count:]", "return both[:count]"),
        ("os.urandom(count)", "bytes(count)"),
        ("MANTISSA_BITS = 53", "MANTISSA_BITS = 53.0"),
        ("== 1\n", "== True\n"),
        ("digits = max_(", "digits = max("),  # the author's own
        ("(WORD_BITS_ // 8", "(WORD_BITS // 8"),  # likewise
        ("from builtins import max as max_", "from builtins import min as max_"),
        ("def coin_tails(", "def other_tails("),
        ("@lru_cache(maxsize=1024)\n", ""),
    ],
)
def test_an_altered_sampler_of_a_release_is_refused(old, new):
    text = (KEPT / "everything.py").read_text()
    assert old in text
    with pytest.raises(extract.Unrecognised, match=r"old\.py"):
        extract.recover(text.replace(old, new), "old.py")


def test_an_authors_function_is_not_taken_for_a_later_sampler(monkeypatch):
    module = imported((KEPT / "looping.py").read_text())
    monkeypatch.setattr("extract.module.get_args", lambda _: ("geometric", "exponential"))
    assert extract.sampler_names(module) == {"geometric": "geometric"}
