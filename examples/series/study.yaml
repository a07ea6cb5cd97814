# A simulator whose output is a whole curve: a drug's concentration over a day.

inputs:
  absorption: {min: 0.3, max: 3, scale: log} # per hour
  clearance: {min: 2, max: 10} # litres an hour
  exchange: {min: 0.05, max: 0.6} # per hour
  volume: {min: 20, max: 60} # litres

outputs: [concentration] # the function returns an array, so this is a series

simulator:
  python: model.py:simulate
  runs_per_job: 50

design: {runs: 60, test_runs: 40}

# A long series is reduced to principal components. `components` is a count or a share of variance.
models:
  gp: {type: gp, components: auto}
  mars: {type: mars}
  linear: {type: linear}

report:
  title: A drug in the blood
