# Every kind of input and output that the explorer has to show, and runs that fail in one corner.
inputs:
  diameter: {min: 30, max: 70, unit: mm}
  wall: {min: 1.5, max: 6, unit: mm}
  alloy: {levels: [stainless steel 304L, stainless steel 316Ti]}
  ribs: {min: 1, max: 6, type: integer}
  load: {distribution: lognormal, median: 30, sigma: 0.5, unit: kN}
constraints: [diameter <= 25 * wall]
outputs:
  mass: {unit: kg}
  buckling: {min: 0}
  stiffness: {}
  chatter: {}
  version: {}
  sway: {unit: mm}
simulator:
  command: awk -f solver.awk -v d={{ diameter }} -v w={{ wall }} -v alloy={{ alloy }} -v ribs={{ ribs }} -v force={{ load }}
  files: [solver.awk]
  runs_per_job: 100
  read:
    sway: {file: sway.csv, column: sway, against: time}
design: {runs: 60, test_runs: 30}
models: {gp: {kernel: matern52}}
optimization: {minimize: [mass], subject_to: [buckling <= 1]}
report: {title: A strut}
