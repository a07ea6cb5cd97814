# What is the cheapest strut that holds, and how often does it fail?

inputs:
  diameter: {min: 30, max: 70, unit: mm} # inputs with no distribution are ours to choose
  wall: {min: 1.5, max: 6, tolerance: 3%, unit: mm} # chosen, and then built with this sd
  alloy: {levels: [steel, aluminium]}
  load: {distribution: gumbel, mean: 30, sd: 3, unit: kN} # these two scatter
  offset: {distribution: lognormal, median: 3, sigma: 0.3, unit: mm}
  length: {value: 1200, unit: mm} # a constant
correlations: [[load, offset, 0.4]] # a heavier load sits further off the axis

outputs:
  mass: {unit: kg, min: 0}
  yielding: {min: 0} # each is 1 at the point of failure
  buckling: {min: 0}
derived:
  cost: mass * (2 + 3 * (alloy == "aluminium")) # a price by material

simulator:
  python: model.py:strut
  runs_per_job: 40

design: {runs: 36, test_runs: 30}

optimization:
  minimize: [cost] # or expected(cost); name a second objective for a trade-off front
  subject_to: [yielding <= 1, buckling <= 1, diameter <= 25 * wall] # a thinner wall would crumple
  reliability: 0.999 # each limit holds with this chance

risk:
  events: {failure: yielding > 1 or buckling > 1}
  at: optimum

sequential: {goal: optimization, rounds: 3, runs: 4} # further runs where the answer is in doubt

report:
  title: The cheapest strut
