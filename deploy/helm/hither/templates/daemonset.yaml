{{- $name := include "hither.name" . }}
{{- $from := .Values.place.from }}
{{- $exposed := eq .Values.mirror.expose "network" }}
{{- $setup := .Values.containerd.setup }}
{{- if ne (eq $from "fixed") (not (empty .Values.place.site)) }}
{{- fail "set place.from=fixed and place.site together, or neither" }}
{{- end }}
{{- if ne (values .Values.ports | toStrings | uniq | len) 3 }}
{{- fail "ports.api, ports.members and ports.mirror must differ" }}
{{- end }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "hither.labels" . | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "hither.selector" . | nindent 6 }}
  updateStrategy: {{ toJson .Values.updateStrategy }}
  template:
    metadata:
      labels: {{ merge (include "hither.selector" . | fromYaml) .Values.podLabels | toJson }}
      annotations: {{ merge (dict "kubectl.kubernetes.io/default-container" "daemon") .Values.podAnnotations | toJson }}
    spec:
      # On the node's network, the mirror can listen on the node's own loopback address, which no other
      # pod can reach. With a hostPort it would listen on the pod's address, open to every pod.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      nodeSelector: {{ merge (dict "kubernetes.io/os" "linux") .Values.nodeSelector | toJson }}
      tolerations: {{ toJson .Values.tolerations }}
      {{- if eq $from "pod" }}
      # The labels are copied once, as the pod is bound, so the pod must wait until the node has them.
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchExpressions:
                  - {key: topology.kubernetes.io/region, operator: Exists}
                  - {key: topology.kubernetes.io/zone, operator: Exists}
      {{- end }}
      {{- with .Values.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      serviceAccountName: {{ $name }}
      # Only the first init container is given the account's token.
      automountServiceAccountToken: false
      # A service named hither would become HITHER_* variables, which Hither reads as flags.
      enableServiceLinks: false
      securityContext:
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: init-pod
          {{- include "hither.image" . | nindent 10 }}
          args:
            - init-pod
            - --own=/state
            - --own=/state/daemon
            - --own=/content
            {{- if eq $from "node" }}
            - --node=$(NODE_NAME)
            - {{ printf "--network=%s" .Values.place.network | quote }}
            - --out=/run/hither/config.toml
          env:
            - name: NODE_NAME
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
            {{- end }}
          {{- include "hither.asRoot" (list "CHOWN" "DAC_OVERRIDE") | nindent 10 }}
          volumeMounts:
            - {name: state, mountPath: /state}
            - {name: content, mountPath: /content}
            {{- if eq $from "node" }}
            - {name: place, mountPath: /run/hither}
            - {name: account, mountPath: /var/run/secrets/kubernetes.io/serviceaccount, readOnly: true}
            {{- end }}
        {{- if ne $setup "skip" }}
        - name: containerd
          {{- include "hither.image" . | nindent 10 }}
          args:
            - mirror
            - setup
            - containerd
            - --mirror=127.0.0.1:{{ .Values.ports.mirror }}
            - {{ printf "--hosts-dir=%s" .Values.containerd.hostsDir | quote }}
            - {{ printf "--containerd-config=%s" .Values.containerd.configFile | quote }}
            {{- if eq $setup "undo" }}
            - --undo
            {{- else }}
            {{- range .Values.containerd.registries }}
            - {{ quote . }}
            {{- end }}
            {{- end }}
          {{- include "hither.asRoot" (list) | nindent 10 }}
          volumeMounts:
            - {name: containerd-config, mountPath: {{ dir .Values.containerd.configFile | quote }}, readOnly: true}
            - {name: containerd-hosts, mountPath: {{ quote .Values.containerd.hostsDir }}}
        {{- end }}
      containers:
        - name: daemon
          {{- include "hither.image" . | nindent 10 }}
          args:
            - daemon
            - --offline
            - --listen=:{{ .Values.ports.members }}
            - --api={{ ternary "" "127.0.0.1" .Values.metrics.enabled }}:{{ .Values.ports.api }}
            - --fleet-key=/run/secrets/hither/fleet-key
            - --join={{ $name }}.{{ .Release.Namespace }}.svc:{{ .Values.ports.members }}
            {{- range .Values.join }}
            - {{ printf "--join=%s" . | quote }}
            {{- end }}
            - --mirror={{ ternary "" "127.0.0.1" $exposed }}:{{ .Values.ports.mirror }}
            - --mirror-size={{ .Values.mirror.size }}
            {{- range .Values.mirror.origins }}
            - {{ printf "--origin=%s" . | quote }}
            {{- end }}
            {{- if $exposed }}
            - --api-host={{ include "hither.mirrorHost" . }}
            - --api-host={{ include "hither.mirrorHost" . }}.cluster.local
            - --api-host={{ include "hither.mirrorHost" . | trimSuffix ".svc" }}
            {{- end }}
            {{- if eq $from "node" }}
            - --config=/run/hither/config.toml
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            {{- if eq $from "pod" }}
            - name: REGION
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/region']"}
            - name: ZONE
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}
            - {name: HITHER_SITE, value: {{ printf "%s/$(REGION)/$(ZONE)" .Values.place.network | quote }}}
            {{- else if eq $from "fixed" }}
            - {name: HITHER_SITE, value: {{ quote .Values.place.site }}}
            {{- end }}
            {{- range .Values.extraEnv }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - {name: api, containerPort: {{ .Values.ports.api }}, protocol: TCP}
            - {name: members, containerPort: {{ .Values.ports.members }}, protocol: TCP}
            - {name: gossip, containerPort: {{ .Values.ports.members }}, protocol: UDP}
            - {name: mirror, containerPort: {{ .Values.ports.mirror }}, protocol: TCP}
          # The kubelet is on the node's network too. A daemon with a large store may take minutes to start.
          startupProbe:
            httpGet: {host: 127.0.0.1, port: api, path: /healthz}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {host: 127.0.0.1, port: api, path: /healthz}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: mirror, path: /healthz}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{ toJson .Values.resources }}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /state}
            - {name: content, mountPath: /content}
            # The kubelet updates a whole folder when the Secret changes, so a key rotates with no restart.
            - {name: fleet-key, mountPath: /run/secrets/hither, readOnly: true}
            {{- if .Values.metrics.enabled }}
            # All daemons share one token, so that Prometheus can scrape them.
            - {name: token, mountPath: /state/daemon/token, subPath: token, readOnly: true}
            {{- end }}
            {{- if eq $from "node" }}
            - {name: place, mountPath: /run/hither, readOnly: true}
            {{- end }}
            {{- range .Values.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - name: state
          hostPath: {path: {{ printf "%s/state" .Values.hostPath | quote }}, type: DirectoryOrCreate}
        - name: content
          hostPath: {path: {{ printf "%s/content" .Values.hostPath | quote }}, type: DirectoryOrCreate}
        - name: fleet-key
          secret: {secretName: {{ include "hither.secret" . | quote }}, defaultMode: 0440, items: [{key: fleet-key, path: fleet-key}]}
        {{- if .Values.metrics.enabled }}
        - name: token
          secret: {secretName: {{ include "hither.secret" . | quote }}, defaultMode: 0440, items: [{key: token, path: token}]}
        {{- end }}
        {{- if eq $from "node" }}
        - name: place
          emptyDir: {sizeLimit: 1Mi}
        - name: account
          projected:
            sources:
              - serviceAccountToken: {path: token, expirationSeconds: 3600}
              - configMap: {name: kube-root-ca.crt, items: [{key: ca.crt, path: ca.crt}]}
        {{- end }}
        {{- if ne $setup "skip" }}
        - name: containerd-config
          hostPath: {path: {{ dir .Values.containerd.configFile | quote }}, type: DirectoryOrCreate}
        - name: containerd-hosts
          hostPath: {path: {{ quote .Values.containerd.hostsDir }}, type: DirectoryOrCreate}
        {{- end }}
        {{- range .Values.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
