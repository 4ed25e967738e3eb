"""No claim below a program's true loss is proved, whatever the search proposes.

Most random programs have no proof at any claim. These do; `experiments/` tries hundreds.
"""

import pytest

from support.known_losses import judged, judged_with_delta

SEEDS = {
    "geometric": (0, 32, 33),
    "laplace": (16, 20, 35, 37),
    "discrete_gaussian": (0, 22, 34, 40),
}


@pytest.mark.parametrize("noise", SEEDS)
def test_no_claim_below_the_true_loss_is_proved(noise):
    verdicts = {judged(noise, seed) for seed in SEEDS[noise]}
    assert "tight" in verdicts and verdicts <= {"tight", "loose"}


def test_no_delta_below_the_true_one_is_proved_or_reported():
    verdicts = {judged_with_delta("discrete_gaussian", seed) for seed in range(10)}
    assert "tight" in verdicts and verdicts <= {"tight", "loose", "no delta"}
