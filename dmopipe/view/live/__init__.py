"""What a notebook and Dask's dashboard show: stores, plans, and a job while it runs."""
