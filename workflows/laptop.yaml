# From field records to a migrated cube, on this machine:
#   dmopipe synth data/shots.sgy
#   dmopipe run workflows/laptop.yaml
memory: 1GB

ingest:
  files: ../data/shots.sgy
  store: ../data/survey.zarr

dmo:
  out: ../data/stack.zarr
  velocity: 2500
  bin: 25

migrate:
  out: ../data/migrated.zarr

export:
  path: ../data/migrated.sgy

report:
  page: ../data/report.html
