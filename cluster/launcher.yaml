# Ray's launcher, for machines that you can reach by SSH: ray up cluster/launcher.yaml
# First make a wheel: pip wheel --no-deps --wheel-dir dist .
# `ray dashboard cluster/launcher.yaml` then tunnels the job server to http://127.0.0.1:8265.
cluster_name: epifit

provider:
  type: local
  head_ip: HEAD_ADDRESS            # on a private network
  worker_ips: [WORKER_1_ADDRESS, WORKER_2_ADDRESS]

auth:
  ssh_user: USER

auth_mode: token  # `ray up` makes the token and copies it to every node
max_workers: 2

file_mounts:
  ~/epifit/dist: ./dist

setup_commands:
  - python3.14 -m venv ~/epifit/venv && ~/epifit/venv/bin/pip install ~/epifit/dist/epifit-*.whl
  - grep -q epifit/venv ~/.bashrc || echo '. ~/epifit/venv/bin/activate; export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/' >> ~/.bashrc

head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
