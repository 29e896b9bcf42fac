name: ray
workers: null
address: null
