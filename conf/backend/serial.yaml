name: serial
workers: null
address: null
