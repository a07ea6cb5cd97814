# A study: what varies, how to run the simulator, and what to ask.
# This one emulates Friedman's function. Paths are relative to this file.
# Edit it and run again: only what an edit touches is redone, and no simulator run is repeated.

seed: 1 # the same seed gives the same numbers
results: results

simulator:
  builtin: friedman # 10 sin(pi x1 x2) + 20 (x3 - 0.5)^2 + 10 x4 + 5 x5
  dimensions: 7 # x6 and x7 do nothing, and the report should say so
  noise_sd: 1

# A built-in brings its own inputs and output. For your simulator, replace the block above with:
#
# inputs:
#   length: {min: 0, max: 1}
#   rate: {min: 1e-3, max: 10, scale: log}
#   layers: {min: 1, max: 8, type: integer}
#   alloy: {levels: [steel, copper]}
#   load: {distribution: normal, mean: 5, sd: 0.4}
# outputs: [stress]               # or with what you know: {stress: {min: 0, missing: [-999]}}
# simulator:
#   python: model.py:simulate     # gets the inputs by keyword; returns a number or a dict
#   # or a program that prints `stress = 12.5`, run in a fresh folder each time:
#   # command: solver case.in --rate {{ rate }}
#   # templates: {case.in: case.in.j2}
#   timeout: 10m
#
# If the runs exist already, replace `simulator` and `design` with:
#
# data: {train: runs.csv}         # add `test: test.csv`, or scores come from cross-validation
# outputs: [stress]

design:
  method: maximin # a Latin hypercube with its points spread apart; or maxpro, lhs, sobol, random
  runs: 200 # raising this later keeps every run so far
  test_runs: 1000 # used only for scores; with 0, they come from cross-validation

# Each is fitted, scored, and saved as results/models/NAME.npz. Left out: gp, mars and linear.
models:
  gp: {type: gp} # an ensemble of unlike GPs, which also names runs that look bad
  separable: {type: gp, kernel: gaussian} # exactly this kernel, with a lengthscale for each input
  isotropic: {type: gp, kernel: gaussian, isotropic: true} # one lengthscale for all
  mars: {type: mars} # baseline: regression splines
  linear: {type: linear} # baseline: least squares

sensitivity: true # which inputs matter, and how the output is distributed

# Find the best design, and the chance of an event:
# optimization: {maximize: [y], subject_to: [x1 + x2 <= 1]}
# risk: {events: {high: y > 25}}

# Let the emulator place further runs, for accuracy, optimization, risk or calibration:
# sequential: {rounds: 4, runs: 5, goal: accuracy}

# Find the inputs that agree with measurements:
# calibration: {observations: field.csv, parameters: [x4], noise: auto, discrepancy: true}

report:
  title: Friedman's function
