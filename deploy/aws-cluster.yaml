# A Ray cluster on AWS whose spot workers scale from zero. From the project's root:
#   ray up deploy/aws-cluster.yaml
#   ray exec --tmux deploy/aws-cluster.yaml 'wate-dist run +scenario=paper backend.address=auto backend.no_workers_timeout=1200 output=s3://YOUR-BUCKET/studies/paper'
cluster_name: wate-dist
auth_mode: token
max_workers: 1  # here and below; see docs/clusters.md to grow it
upscaling_speed: 4.0
idle_timeout_minutes: 2

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false  # terminate idle workers; stopped ones would still cost money
auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # its cores are the driver's
    node_config:
      InstanceType: m7a.xlarge
      ImageId: &image resolve:ssm:/aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
      IamInstanceProfile: {Name: wate-dist-head}  # with aws-head-policy.json
      # Without a group of yours, Ray makes one that opens SSH to every address.
      SecurityGroupIds: &group [YOUR-SECURITY-GROUP]
      MetadataOptions: {HttpTokens: required}
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 30, Encrypted: true}
  spot:
    min_workers: 0
    # A new account may run 5 spot vCPUs, so a larger worker would never start.
    max_workers: 1
    resources: {CPU: 4}
    node_config:  # no role: only the driver touches S3
      InstanceType: c7a.xlarge
      ImageId: *image
      SecurityGroupIds: *group
      InstanceMarketOptions: {MarketType: spot}
      MetadataOptions: {HttpTokens: required}
      BlockDeviceMappings: *disk

# Only the package is sent, so that no data lying in the checkout leaves this machine.
file_mounts:
  ~/source/wate_dist: wate_dist
  ~/source/conf: conf
  ~/source/pyproject.toml: pyproject.toml
  ~/source/constraints.txt: constraints.txt
  ~/source/README.md: README.md
rsync_exclude: ["**/__pycache__"]

setup_commands:
  - sudo apt-get update -qq && sudo apt-get -o DPkg::Lock::Timeout=300 install -y -qq python3-venv
  - python3 -m venv ~/venv && cd ~/source && ~/venv/bin/pip install -q -c constraints.txt '.[cluster]'
  - sudo ln -sf ~/venv/bin/ray ~/venv/bin/wate-dist /usr/local/bin/
head_setup_commands: []
worker_setup_commands: []

# These run only on the cluster's own machines, where `ray stop` clears an earlier start.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; ray start --head --port=6379 --include-dashboard=false --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
