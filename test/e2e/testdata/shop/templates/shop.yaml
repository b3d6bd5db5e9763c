apiVersion: apps/v1
kind: Deployment
metadata: {name: shop}
spec:
  selector:
    matchLabels: {app: shop}
  template:
    metadata:
      labels:
        app: shop
        {{- if .Values.farm.mode }}
        serverfarm.io/inject: demo
        serverfarm.io/farm: demo
        {{- end }}
    spec:
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        {{- range $name, $port := dict "http" 8080 "rpc" 9000 "metrics" 9090 }}
        - name: {{ $name }}
          image: localhost/serverfarm-sample:dev
          args: [{{ $.Values.command }}, "--listen=:{{ $port }}"]
          ports: [{name: {{ $name }}, containerPort: {{ $port }}}]
          resources: {requests: {cpu: 10m}}
          readinessProbe: {tcpSocket: {port: {{ $port }}}, periodSeconds: 1, timeoutSeconds: 5}
          # The app dies at its signal, so with no farm it needs this.
          lifecycle: {preStop: {sleep: {seconds: 8}}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
        {{- end }}
---
apiVersion: v1
kind: Service
metadata: {name: shop}
spec:
  selector: {{ .Values.farm.routes | ternary "{serverfarm.io/farm: demo}" "{app: shop}" }}
  ports:
    - {name: http, port: 8080, targetPort: {{ .Values.farm.routes | ternary "farm-door" "http" }}}
    - {name: rpc, port: 9000, targetPort: rpc}
    - {name: metrics, port: 9090, targetPort: metrics}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: shop}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: shop}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: shop}
spec:
  rules:
    - http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: shop, port: {name: http}}}}
{{- if .Values.hpa }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: shop}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: shop}
  minReplicas: 3
  maxReplicas: 3
{{- end }}
{{- with .Values.farm.mode }}
---
apiVersion: serverfarm.io/v1alpha1
kind: ServerFarm
metadata: {name: demo}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: shop}
  port: 8080
  target: {responseTime: 1s}
  maxReplicas: 2
  scaling: {mode: {{ . }}, scaleDownDelay: 8s, scaleDownInterval: 4s}
  validation: {enabled: false}
{{- end }}
