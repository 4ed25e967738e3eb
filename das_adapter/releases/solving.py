"""Which solver a release gets, as seen from outside its guarded process."""

from das_adapter.releases import solver
from das_adapter.releases.child import call_guarded
from das_adapter.releases.release import Release


def solver_choice(release: Release) -> solver.Choice:
    """The solver that the release gets. Gurobi is only ever tried in a guarded process."""
    return solver.evident_choice() or call_guarded(release, solver.installed_choice)


def solver_warnings(release: Release) -> tuple[str, ...]:
    """Why Gurobi is not used, if it is not."""
    reason = solver_choice(release).reason
    return (f"Gurobi was not used, so a stand-in solves: {reason}.",) if reason else ()
