# SEG-Y in a bucket to SEG-Y in a bucket, with nothing on the local disk. Keys come from the environment:
#   dmopipe synth s3://$BUCKET/shots.sgy
#   dmopipe run workflows/bucket.yaml
ingest:
  store: ../catalogs/surveys.yaml::synthetic-in-bucket

dmo:
  out: "s3://{{ env(BUCKET) }}/stack.zarr"

export:
  path: "s3://{{ env(BUCKET) }}/stack.sgy"
