{{- $rules := (.Files.Get "generated/role.yaml" | fromYaml).rules }}
{{- range .Values.watchNamespaces | default (list "") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ if . }}Role{{ else }}ClusterRole{{ end }}
metadata:
  name: serverfarm-operator
  {{- with . }}
  namespace: {{ quote . }}
  {{- end }}
rules:
  {{- toYaml $rules | nindent 2 }}
{{- end }}
