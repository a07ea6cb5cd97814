"""An epidemic in a closed population: susceptible, exposed, infectious, recovered."""

import numpy as np
from scipy.integrate import solve_ivp

CONTACT_CUT = {"none": 0.0, "masks": 0.15, "distancing": 0.3}


def simulate(
    reproduction: float,
    incubation_days: float,
    infectious_days: float,
    measure: str,
    start_day: int,
) -> dict[str, float]:
    """The largest share that is infectious at once, and the share ever infected."""

    def change(day: float, state: np.ndarray, cut: float) -> list[float]:
        susceptible, exposed, infectious = state
        infections = (1 - cut) * reproduction / infectious_days * susceptible * infectious
        onsets = exposed / incubation_days
        return [-infections, infections - onsets, onsets - infectious / infectious_days]

    state, peak = np.array([0.999, 0.001, 0.0]), 0.0
    for days, cut in (((0, start_day), 0.0), ((start_day, 730), CONTACT_CUT[measure])):
        course = solve_ivp(
            change, days, state, args=(cut,), rtol=1e-8, atol=1e-12, dense_output=True
        )
        peak = max(peak, course.sol(np.linspace(*days, 8000))[2].max())
        state = course.y[:, -1]
    return {"peak_infectious": peak, "ever_infected": 1 - state[0]}
