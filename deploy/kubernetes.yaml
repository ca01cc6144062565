# A daemon on every node, and a private DHT through which they find each other.
# It shares torrents. For images and models, use the chart in helm/ instead.
# It needs Kubernetes 1.35, an image, and the secret hither-token: see docs/install.md.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: hither
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: hither}
  template:
    metadata:
      labels: {app.kubernetes.io/name: hither}
    spec:
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchExpressions:
                  - {key: kubernetes.io/os, operator: In, values: [linux]}
                  - {key: topology.kubernetes.io/region, operator: Exists}
                  - {key: topology.kubernetes.io/zone, operator: Exists}
      # Every taint is tolerated, so that GPU nodes have a daemon too.
      tolerations:
        - operator: Exists
      automountServiceAccountToken: false
      # A service named hither would become HITHER_* variables, which Hither reads as flags.
      enableServiceLinks: false
      securityContext:
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # The kubelet makes a hostPath for root, and fsGroup does not apply to one.
        - name: own-folders
          image: docker.io/library/busybox:1.37
          command: [sh, -c, mkdir -p /state/daemon && chown 65532:65532 /state/daemon /state /content]
          securityContext:
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL], add: [CHOWN, DAC_OVERRIDE]}
          volumeMounts:
            - {name: state, mountPath: /state}
            - {name: content, mountPath: /content}
      containers:
        - name: daemon
          image: registry.example/hither
          args: [daemon, --api=:6880, --offline, --dht-bootstrap=hither-dht:6881]
          env:
            # A pod can read only its own labels. The API server copies these two from
            # the node as it binds the pod. Where it does not, the daemon refuses to start.
            - name: REGION
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['topology.kubernetes.io/region']
            - name: ZONE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['topology.kubernetes.io/zone']
            - name: HITHER_SITE
              value: kubernetes/$(REGION)/$(ZONE)
          ports:
            - {name: api, containerPort: 6880}
            - {name: peers, containerPort: 6881}
            - {name: dht, containerPort: 6881, protocol: UDP}
          readinessProbe:
            httpGet: {port: api, path: /healthz}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /state}
            - {name: content, mountPath: /content}
            # All daemons share one token, so that Prometheus can scrape them.
            - {name: token, mountPath: /state/daemon/token, subPath: token, readOnly: true}
      volumes:
        - name: state
          hostPath: {path: /var/lib/hither-pod/state, type: DirectoryOrCreate}
        - name: content
          hostPath: {path: /var/lib/hither-pod/content, type: DirectoryOrCreate}
        - name: token
          secret: {secretName: hither-token, defaultMode: 0440}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hither-dht
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: hither-dht}
  template:
    metadata:
      labels: {app.kubernetes.io/name: hither-dht}
    spec:
      nodeSelector: {kubernetes.io/os: linux}
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dht
          image: registry.example/hither
          args: [dht, --offline, --dht-bootstrap=hither-dht:6881]
          ports:
            - {name: dht, containerPort: 6881, protocol: UDP}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /state}
      volumes:
        - name: state
          emptyDir: {}
---
# The service is headless, since a DHT node must be known by its own address.
apiVersion: v1
kind: Service
metadata:
  name: hither-dht
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: hither-dht}
  ports:
    - {name: dht, port: 6881, protocol: UDP}
---
# Only Hither's own pods may search the DHT or fetch content. The API needs its token.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: hither
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/name, operator: In, values: [hither, hither-dht]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: In, values: [hither, hither-dht]}
    - ports:
        - {port: 6880, protocol: TCP}
