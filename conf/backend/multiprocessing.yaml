name: multiprocessing
workers: null
address: null
