# Write catalogs/surveys.yaml::NAME wherever dmopipe takes a store. Intake opens this file too.
# Relative paths start from this folder. Flags on the command line win over these settings.
sources:
  synthetic:
    description: The land survey that `dmopipe synth data/shots.sgy` makes
    driver: ndzarr
    args:
      urlpath: "{{ CATALOG_DIR }}/../data/survey.zarr"
      component: amplitude
    metadata:
      ingest:
        files: ../data/shots.sgy
        headers: {source_x: 73, source_y: 77, receiver_x: 81, receiver_y: 85}
      dmo:
        velocity: synthetic-velocity.csv
        bin: 25
        corners:  # inline, crossline, x, y
          - [101, 201, 399512.5, 5599512.5]
          - [101, 240, 400487.5, 5599512.5]
          - [140, 201, 399512.5, 5600487.5]

  synthetic-in-bucket:
    description: The same survey in the S3 bucket that BUCKET names. Keys come from the environment.
    driver: ndzarr
    args:
      urlpath: "s3://{{ env(BUCKET) }}/survey.zarr"
      component: amplitude
    metadata:
      ingest:
        files: "s3://{{ env(BUCKET) }}/shots.sgy"
      dmo:
        velocity: synthetic-velocity.csv
        bin: 25
