{{/* The name leaves room for the longest suffix within the 63 characters of a Service's name. */}}
{{- define "hither.name" -}}
{{- ternary .Release.Name (printf "%s-hither" .Release.Name) (contains "hither" .Release.Name) | trunc 55 | trimSuffix "-" -}}
{{- end -}}

{{- define "hither.selector" -}}
app.kubernetes.io/name: hither
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "hither.labels" -}}
{{ include "hither.selector" . }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end -}}

{{- define "hither.secret" -}}
{{ .Values.existingSecret | default (include "hither.name" .) }}
{{- end -}}

{{- define "hither.mirrorHost" -}}
{{ include "hither.name" . }}-mirror.{{ .Release.Namespace }}.svc
{{- end -}}

{{- define "hither.image" -}}
{{- with .Values.image -}}
image: {{ ternary (printf "%s:%v" .repository .tag) (printf "%s@%s" .repository .digest) (empty .digest) | quote }}
imagePullPolicy: {{ .pullPolicy }}
{{- end -}}
{{- end -}}

{{/* An init container writes the node's folders, which are root's. It is given the capabilities that it needs. */}}
{{- define "hither.asRoot" -}}
securityContext:
  runAsUser: 0
  runAsGroup: 0
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL], add: {{ toJson . }}}
resources:
  requests: {cpu: 10m, memory: 32Mi}
  limits: {memory: 128Mi}
{{- end -}}
