"""A worker node on loopback, started as `ray.cluster_utils` starts one: loopback_node.py HEAD:PORT

`ray start --address` takes only a cluster that listens on the network, which tests must not.
"""

import os
import signal
import sys
import tempfile

from ray._private.node import Node
from ray._private.parameter import RayParams

ports = {"min_worker_port": 0, "max_worker_port": 0, "dashboard_agent_listen_port": 0}
# Nodes that share a folder unpack a job over each other.
settings = RayParams(
    temp_dir=tempfile.mkdtemp(dir=os.environ["RAY_TMPDIR"]),
    gcs_address=sys.argv[1],
    node_ip_address="127.0.0.1",
    num_cpus=1,
    object_store_memory=10**8,
    **ports,
)
node = Node(settings, head=False)
print("Ray runtime started", flush=True)
signal.pause()
