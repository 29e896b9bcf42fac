name: ray
workers: null
address: null
task_timeout: null
no_workers_timeout: null
