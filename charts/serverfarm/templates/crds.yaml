{{- /* As templates, and not under crds/, which Helm would never upgrade. */}}
{{- if .Values.installCRDs }}
{{- range $path, $_ := .Files.Glob "generated/serverfarm.io_*.yaml" }}
---
{{ $.Files.Get $path }}
{{- end }}
{{- end }}
