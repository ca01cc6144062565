# docs/kubernetes.md in Hither's repository explains these values.

image:
  # Build deploy/Dockerfile, push it to a registry that the nodes can reach, and name it here.
  repository: registry.example/hither
  tag: latest
  # A digest, as sha256:HEX, is used in place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The chart makes a Secret with the fleet's key and the API's token, and keeps both across upgrades.
# To bring your own, name a Secret that has fleet-key, and token too if metrics are on. Argo CD and
# helm template cannot see the cluster, and need this.
existingSecret: ""

place:
  # node:  an init container reads the node's labels, with the right to get nodes.
  # pod:   Kubernetes 1.35 and later copy those labels to the pod. It needs no rights, and skips unlabelled nodes.
  # fixed: every node is at `site`.
  from: node
  # The first name of NETWORK/REGION/ZONE, such as aws.
  network: kubernetes
  site: ""

# More members to join, as HOST:PORT, such as those of another cluster with the same key.
join: []

mirror:
  # Who can reach the mirror.
  # node:    only the node's own programs, such as containerd, and pods with hostNetwork.
  # network: pods too, through a Service, and whoever else can reach that port of a node.
  expose: node
  # The servers that the mirror may call. https://* is any public HTTPS address.
  origins: ["https://*"]
  # The most that the store takes of each node's disk.
  size: 20GB

containerd:
  # apply: have the node's containerd pull through the mirror.
  # undo:  remove what apply wrote. Upgrade to this before you uninstall.
  # skip:  leave containerd alone.
  setup: apply
  # containerd's own configuration is only read, to warn if its config_path is not hostsDir.
  configFile: /etc/containerd/config.toml
  hostsDir: /etc/containerd/certs.d
  # Mirror only these registries, such as docker.io. With none, all are mirrored.
  registries: []

# Each node keeps its store in state/ below this folder, and torrents in content/.
hostPath: /var/lib/hither-pod

# These are ports of the node, since the pod is on the node's network.
ports:
  api: 6880
  members: 6881
  mirror: 6882

metrics:
  # Serve the API, which has /metrics and needs the token, on the node's addresses. It is plain HTTP.
  enabled: false
  # Add a PodMonitor for the Prometheus Operator.
  podMonitor:
    enabled: false
    labels: {}

# No limit is set. A throttled daemon looks stalled to its mates, and the memory grows with the pulls in progress.
resources:
  requests: {cpu: 100m, memory: 256Mi}

# Every taint is tolerated, so that GPU nodes are members too.
tolerations:
  - operator: Exists
nodeSelector: {}
# system-node-critical keeps the pod on a full node. Some clusters allow it only in kube-system.
priorityClassName: ""
updateStrategy:
  type: RollingUpdate
  rollingUpdate: {maxUnavailable: 10%}
podAnnotations: {}
podLabels: {}

# More flags and variables for hither daemon, such as --upload-limit=2Gbit or HTTPS_PROXY.
extraArgs: []
extraEnv: []
# More volumes for the daemon, such as a private CA's certificate below /etc/ssl/certs.
extraVolumes: []
extraVolumeMounts: []
