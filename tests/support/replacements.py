"""Sources of replacements for the DAS's mechanism, as a user would write them."""

TEMPLATE = '''
import math

from dpcheck import geometric, mechanism


@mechanism{claim}
def {name}(counts: list[int], epsilon: float, sensitivity: float) -> tuple[list[int], float]:
    """{doc}"""
    scale = {scale}
    alpha = math.exp(-1 / scale)
    return {noisy}, 2 * alpha / (1 - alpha) ** 2
'''


def write_replacement(
    folder,
    name="mine",
    scale="sensitivity / epsilon",
    noisy="geometric(counts, scale)",
    claim="",
    doc="Geometric noise.",
):
    """Save the mechanism in `folder`, and return its TARGET."""
    path = folder / f"{name}.py"
    path.write_text(TEMPLATE.format(name=name, scale=scale, noisy=noisy, claim=claim, doc=doc))
    return f"{path}:{name}"
