"""No claim below a program's true loss is proved, whatever the search proposes."""

import pytest

from support.known_losses import NOISES, judged


@pytest.mark.parametrize("noise", NOISES)
def test_no_claim_below_the_true_loss_is_proved(noise):
    verdicts = [judged(noise, seed) for seed in range(10)]
    assert "false proof" not in verdicts
    assert "tight" in verdicts  # so some of the claims were close
