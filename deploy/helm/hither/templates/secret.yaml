{{- if not .Values.existingSecret }}
{{- /* A new key would split the fleet while the pods are replaced, so an upgrade keeps what the cluster has. */}}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (include "hither.name" .)).data | default dict }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "hither.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "hither.labels" . | nindent 4 }}
data:
  fleet-key: {{ get $kept "fleet-key" | default (printf "%s\n" (randBytes 32 | sha256sum) | b64enc) | quote }}
  token: {{ get $kept "token" | default (randAlphaNum 32 | b64enc) | quote }}
{{- end }}
