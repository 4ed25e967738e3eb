"""Running sums of a stream, with faulty variants.

Sources: Chan, Shi and Song, "Private and Continual Release of Statistics" (2011); "Testing
Differential Privacy with Dual Interpreters" (2020), appendices D and F.
"""

from dpcheck import L1, laplace, mechanism


@mechanism(epsilon=1, neighbors=L1(1))
def prefix_sum(values: list[float]) -> list[float]:
    """The running sums of the noisy values."""
    total, sums = 0.0, []
    for value in values:
        total += laplace(value, 1.0)
        sums.append(total)
    return sums


@mechanism(epsilon=1, neighbors=L1(1))
def prefix_sum_raw_element(values: list[float]) -> list[float]:
    """Faulty: each sum ends with the raw value, where the noisy one was meant."""
    total, sums = 0.0, []
    for value in values:
        sums.append(total + value)
        total += laplace(value, 1.0)
    return sums


@mechanism(epsilon=2, neighbors=L1(1))
def smart_sum(values: list[float], block: int = 2) -> list[float]:
    """Running sums whose error grows with the number of blocks, not of values.

    A value enters two draws, its own and its block's, so the cost is 2.
    """
    settled, latest, in_block = 0.0, 0.0, 0.0
    sums = []
    for i, value in enumerate(values):
        in_block += value
        if (i + 1) % block == 0:
            settled = laplace(settled + in_block, 1.0)
            latest, in_block = settled, 0.0
        else:
            latest = laplace(latest + value, 1.0)
        sums.append(latest)
    return sums


@mechanism(epsilon=2, neighbors=L1(1))
def smart_sum_no_reset(values: list[float], block: int = 2) -> list[float]:
    """Faulty: the block's sum is never reset, so a value enters every later block."""
    settled, latest, in_block = 0.0, 0.0, 0.0
    sums = []
    for i, value in enumerate(values):
        in_block += value
        if (i + 1) % block == 0:
            settled = laplace(settled + in_block, 1.0)
            latest = settled
        else:
            latest = laplace(latest + value, 1.0)
        sums.append(latest)
    return sums


@mechanism(epsilon=2, neighbors=L1(1))
def smart_sum_no_block_noise(values: list[float], block: int = 2) -> list[float]:
    """Faulty: the block's sum is released without noise."""
    settled, latest, in_block = 0.0, 0.0, 0.0
    sums = []
    for i, value in enumerate(values):
        in_block += value
        if (i + 1) % block == 0:
            settled += in_block
            latest, in_block = settled, 0.0
        else:
            latest = laplace(latest + value, 1.0)
        sums.append(latest)
    return sums
