"""The exponential mechanism and permute-and-flip, and faulty variants.

Sources: McSherry and Talwar, "Mechanism Design via Differential Privacy" (2007); McKenna and
Sheldon, "Permute-and-Flip" (2020); Ding and others, "The Permute-and-Flip Mechanism is Identical
to Report-Noisy-Max with Exponential Noise" (2021).
"""

from dpcheck import Linf, exponential, mechanism, softmax_choice


@mechanism(epsilon=1, neighbors=Linf(1))
def exponential_mechanism(scores: list[float]) -> int:
    """An index, the likelier the higher its score."""
    assert len(scores) > 0
    return softmax_choice(scores, 2)


@mechanism(epsilon=1, neighbors=Linf(1))
def exponential_mechanism_no_factor_two(scores: list[float]) -> int:
    """Faulty: this scale suits only scores that all move one way."""
    assert len(scores) > 0
    return softmax_choice(scores, 1)


@mechanism(epsilon=1, neighbors=Linf(1))
def permute_and_flip(scores: list[float]) -> int:
    """In its form as a noisy max, which has the same distribution."""
    assert len(scores) > 0
    noisy = exponential(scores, 2)
    return noisy.index(max(noisy))


@mechanism(rho=0.5, neighbors=Linf(1))
def permute_and_flip_as_bounded_range(scores: list[float]) -> int:
    """Faulty: it claims the epsilon**2 / 8 that only the exponential mechanism has."""
    assert len(scores) > 0
    noisy = exponential(scores, 1)
    return noisy.index(max(noisy))
