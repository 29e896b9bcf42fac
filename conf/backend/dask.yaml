name: dask
workers: null
address: null
