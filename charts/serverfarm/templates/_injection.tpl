{{- /* The name of the webhook's configuration, or nothing if there is none. Webhooks run in the order of
their names, and a mesh's must find the annotations that ours adds. */}}
{{- define "serverfarm.webhook" }}
{{- if kindIs "bool" .Values.injection | ternary .Values.injection (empty .Values.watchNamespaces) }}0-{{ .Release.Namespace }}.serverfarm.io{{ end }}
{{- end }}
