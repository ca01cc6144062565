{{- if .Values.metrics.podMonitor.enabled }}
{{- if not .Values.metrics.enabled }}
{{- fail "metrics.podMonitor.enabled needs metrics.enabled=true" }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "hither.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{ merge (include "hither.labels" . | fromYaml) .Values.metrics.podMonitor.labels | toJson }}
spec:
  selector:
    matchLabels: {{- include "hither.selector" . | nindent 6 }}
  podMetricsEndpoints:
    - port: api
      authorization:
        credentials: {name: {{ include "hither.secret" . | quote }}, key: token}
      relabelings:
        - {sourceLabels: [__meta_kubernetes_pod_node_name], targetLabel: instance}
{{- end }}
