# Members find each other by this name. A pod is listed before it is ready, so that pods which start
# together have met by the time that they serve.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "hither.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "hither.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "hither.selector" . | nindent 4 }}
  ports:
    - {name: members, port: {{ .Values.ports.members }}, protocol: TCP}
{{- if eq .Values.mirror.expose "network" }}
---
# A pod reaches the mirror of its own node, so its token and its bytes cross no network.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "hither.name" . }}-mirror
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "hither.labels" . | nindent 4 }}
spec:
  internalTrafficPolicy: Local
  selector: {{- include "hither.selector" . | nindent 4 }}
  ports:
    - {name: mirror, port: {{ .Values.ports.mirror }}, protocol: TCP}
{{- end }}
