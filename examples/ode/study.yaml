# An epidemic model, as a Python function that solves an ODE.

inputs:
  reproduction: {distribution: triangular, min: 1.8, mode: 2.4, max: 4}
  incubation_days: {distribution: lognormal, median: 4, sigma: 0.25}
  infectious_days: {min: 3, max: 9}
  measure: {levels: [none, masks, distancing]}
  start_day: {min: 10, max: 60, type: integer} # when the measure begins

outputs: [peak_infectious, ever_infected]

simulator:
  python: model.py:simulate # gets the inputs by keyword, and returns the outputs by name
  timeout: 1m
  runs_per_job: 30 # these runs are quick, so each job makes many

design: {runs: 60, test_runs: 60}

sequential: {rounds: 2, runs: 10, goal: accuracy} # then 20 more, where the emulator is least sure

sensitivity: true

report:
  title: An epidemic and its countermeasures
