cluster_name: sbi-ray
# `ray up` copies your ~/.ray/auth_token to the nodes, and makes one if you have none.
auth_mode: token
max_workers: 32
# A run asks for all its actors at once, so let the nodes come at once.
upscaling_speed: 32
idle_timeout_minutes: 2

provider:
  type: aws
  region: us-west-2
  availability_zone: us-west-2a,us-west-2b,us-west-2c
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: registry.example.com/sbi-ray:0.2.0
  container_name: sbi-ray
  run_options: ["--ulimit nofile=65536:65536"]

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 } # the head runs only the driver
    node_config:
      # AWS's newest Ubuntu 24.04 base image that comes with Docker. Ray's default is Ubuntu 18.04.
      ImageId: &image resolve:ssm:/aws/service/deeplearning/ami/x86_64/base-oss-nvidia-driver-gpu-ubuntu-24.04/latest/ami-id
      InstanceType: m6i.xlarge
      IamInstanceProfile: { Name: sbi-ray-head }
      MetadataOptions: { HttpTokens: required }
  spot:
    min_workers: 0
    max_workers: 32
    resources: {}
    node_config:
      ImageId: *image
      InstanceType: c6i.2xlarge
      InstanceMarketOptions: { MarketType: spot }
      IamInstanceProfile: { Name: sbi-ray-worker }
      MetadataOptions: { HttpTokens: required }

# For a private registry, log in here.
initialization_commands: []
# Left out, these would default to installing other versions over the image's.
setup_commands: []
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    ray start --head --port=6379 --num-cpus=0 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
