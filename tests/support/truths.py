"""Mechanisms whose privacy is known by hand, and a judge of what a check says of them."""

import math
from dataclasses import dataclass, field

from dpcheck import check
from support.proofs import prover_of
from support.sources import from_text


@dataclass(frozen=True)
class Truth:
    """The claim in `options` is false at the size `false_at`; with None, it is true.

    No two neighbours lose more than `loss_per_item` for each item. With `prover_alone` no pair is
    tested, so that a finding cannot hide a false proof.
    """

    text: str
    options: dict
    false_at: float | None
    loss_per_item: float = math.inf
    prover_alone: bool = False
    _loaded: list = field(default_factory=list)

    def checked(self):
        """What DPCheck says, as JSON data."""
        if not self._loaded:
            self._loaded.append(from_text(self.text))
        if not self.prover_alone:
            return check(self._loaded[0], seed=0, **self.options).to_json()
        search = prover_of(self._loaded[0], **self.options)
        search.try_all_sizes()
        pairs = [] if search.is_complete else search.go_size_by_size()
        proof = search.proof and {"sizes": search.proof.sizes}
        return {"proof": proof, "proof_stopped": search.stopped, "pairs": [x[1] for x in pairs]}

    def falsehood(self, said):
        """What is untrue in `said`, in words; None if nothing is."""
        sizes = said["proof"] and said["proof"]["sizes"]
        is_faulty = self.false_at is not None
        if is_faulty and sizes is not None and (sizes == "all" or sizes >= self.false_at):
            return f"proved for sizes: {sizes}"
        if self.prover_alone:
            return None
        if said["proof"] and not said["proof"]["real_runs"]:
            return "proved without real runs"
        if is_faulty and "pair" in self.options and said["verdict"] == "passed":
            return "a pair that breaks the claim has passed"
        if not is_faulty and said["verdict"] == "violated":
            return "a true claim is violated"
        if not (found := said["counterexample"]):
            return None
        items = len(found["left"]) if isinstance(found["left"], list) else 1
        bound = found["epsilon_lower_bound"] or 0
        return f"a loss of at least {bound}" if bound > items * self.loss_per_item else None


def _function(layout, *lines):
    return f"def f(x: {layout}):\n    " + "\n    ".join(lines)


_EACH = {"epsilon": 1, "neighbors": "linf"}
_FEW = {"pairs": 7, "traces": 50, "proof_effort": 1}
_SUM = _function("list[float]", "return laplace(sum(x), 3)")  # n numbers lose n / 3
_LOOP = ("out = []", "for v in x:")

TRUTHS = {
    "a sum, tested where it holds": Truth(_SUM, {**_EACH, **_FEW, "max_size": 3}, 4, 1 / 3),
    "a sum, tested where it fails": Truth(_SUM, {**_EACH, **_FEW, "max_size": 5}, 4, 1 / 3),
    "a sum": Truth(_SUM, _EACH, 4, prover_alone=True),
    "less noise on long lists": Truth(
        _function("list[int]", "return geometric(len(x), 1 if len(x) < 40 else 0.5)"),
        {"epsilon": 1, "neighbors": "add-remove", **_FEW, "max_size": 3},
        40,
    ),
    "a refusal that comes one size late": Truth(
        _function("list[float]", "assert len(x) <= 3", "return laplace(x, 2)"),
        _EACH,
        3,
        prover_alone=True,
    ),
    # Far in the lower tail, the density of the largest moves with all n centres: n / 2.
    "the largest noisy value": Truth(
        _function("list[float]", "assert x", "return max(laplace(x, 2))"),
        _EACH,
        3,
        prover_alone=True,
    ),
    # The winner moves down and its rival up, which loses up to 2 in the tail.
    "a winner with half the noise": Truth(
        _function(
            "list[float]",
            "best, winner = 0.0, -1",
            "for i, v in enumerate(x):",
            "    noisy = laplace(v, 1)",
            "    if winner < 0 or noisy > best:",
            "        best, winner = noisy, i",
            "return winner",
        ),
        {**_EACH, "proof_effort": 0.1, "max_size": 3},
        2,
        prover_alone=True,
    ),
    # Without noise on the values, (0, 1) can give an output that (1, 0) never does.
    "a threshold with no noise on the values": Truth(
        _function(
            "list[float]", "t = laplace(0, 1)", *_LOOP, "    out.append(v > t)", "return out"
        ),
        {**_EACH, "proof_effort": 0.1, "max_size": 3},
        2,
        prover_alone=True,
    ),
    "Gaussian noise on each number": Truth(
        _function("list[float]", *_LOOP, "    out.append(gaussian(v, 1))", "return out"),
        {"rho": 1, "neighbors": "linf", "proof_effort": 0.1},
        3,
        prover_alone=True,
    ),
    # One record is shown with a chance of exp(-2) / 2, which is 0.068.
    "a count over too low a threshold": Truth(
        _function("list[int]", "return len(x) > 0 and laplace(len(x), 1) > 3"),
        {"epsilon": 1, "claim_delta": 0.06, "neighbors": "add-remove", "max_size": 2},
        1,
        prover_alone=True,
    ),
    "a pair that is too far apart": Truth(
        _function("list[float]", "return laplace(x[0], 1) > laplace(x[1], 1)"),
        {"epsilon": 1, "pair": ([4.0, 0.0], [3.0, 1.0]), "traces": 200},
        2,
        1,
    ),
    "a pair that needs more delta": Truth(
        _function("float", "return gaussian(x, 1)"),  # which needs 0.127
        {"epsilon": 1, "claim_delta": 0.05, "pair": (0.0, 1.0), "traces": 200},
        1,
    ),
    "a true claim": Truth(
        _function("list[int]", "return geometric(x, 1)"),
        {"epsilon": 1, "neighbors": "l1", **_FEW, "max_size": 3},
        None,
        1,
    ),
    "a black box": Truth(
        _function("bool", "return x if bernoulli(0.9) else not x"),
        {"epsilon": 1, "black_box": True, "traces": 250, "timeout": 30},
        1,
        math.log(9),
    ),
}
