# Offset gathers of a catalog's survey, on a running Dask cluster whose workers see the same files:
#   dmopipe synth data/shots.sgy
#   SCHEDULER=tcp://127.0.0.1:8786 dmopipe run workflows/cluster.yaml
scheduler: "{{ env(SCHEDULER) }}"

ingest:
  store: ../catalogs/surveys.yaml::synthetic  # the entry gives the files, header bytes, grid and velocities

dmo:
  out: ../data/gathers.zarr
  offset_edges: [0, 400, 800, 1200]
