# A transistor amplifier's gain and bandwidth against its components, simulated by ngspice.
# Install that first (Debian and Ubuntu: apt install ngspice; macOS: brew install ngspice).
# `emulator check --try` makes one run and shows its command, its deck and the values read.

inputs:
  r_collector: {min: 2000, max: 5000} # ohms
  r_emitter: {min: 10, max: 200, scale: log}
  r_source: {min: 100, max: 10000, scale: log}
  c_load: {min: 5e-12, max: 200e-12, scale: log} # farads
  beta: {distribution: normal, mean: 200, sd: 30, min: 100} # the transistor's current gain

outputs: [gain_db, bandwidth_hz]

simulator:
  command: ngspice -b amplifier.cir # runs in a fresh folder
  templates: {amplifier.cir: amplifier.cir.j2} # written there first, with each {{ name }} filled in
  read: # the first group of each pattern is the number; with no `file`, it is on standard output
    gain_db: {pattern: '^peak\s*=\s*(\S+)'}
    bandwidth_hz: {pattern: '^corner\s*=\s*(\S+)'}
  timeout: 1m
  runs_per_job: 25
  resources: {runtime: 30, mem_mb: 1000} # for each job, with `emulator run --slurm`

design: {runs: 60, test_runs: 40}

report:
  title: Common-emitter amplifier
