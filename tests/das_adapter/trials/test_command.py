"""`dpcheck das trials`, through the embedded TopDown."""

import json

HALF_NOISE = "dpcheck.mechanisms.das_variants:das_core_half_noise"
SMALL = ("--epsilon", 4, "--down-to", "county", "--runs", 14, "--trials", 1, "--jobs", 1, "--json")


def test_the_built_in_replacement_is_equivalent_and_resumes(cli, tmp_path):
    done = cli("das", "trials", *SMALL, "--seed", 0, "--out", tmp_path)
    first = json.loads(done.stdout)
    assert (done.exit_code, first["verdict"]) == (0, "equivalent")
    stored = json.loads((tmp_path / "result.json").read_text())
    for key in ("verdict", "p_values", "ks_p_value", "controls"):
        assert stored[key] == first[key]
    assert "equivalent" in (tmp_path / "report.html").read_text().lower()

    again = cli("das", "trials", *SMALL, "--out", tmp_path)
    assert json.loads(again.stdout)["p_values"] == first["p_values"]
    assert cli("das", "trials", *SMALL, "--out", tmp_path, "--mechanism", HALF_NOISE).exit_code == 2


def test_half_the_noise_is_different(cli, tmp_path, blunt_trials):
    done = cli("das", "trials", *SMALL, "--seed", 0, "--out", tmp_path, "--mechanism", HALF_NOISE)
    found = json.loads(done.stdout)
    assert (done.exit_code, found["verdict"]) == (1, "different")
    assert found["differences"][0]["level"] in {"nation", "state", "county"}
