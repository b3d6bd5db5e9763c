# The farm of `make demo`. It shrinks within seconds and asks for little CPU, to suit a short run on a laptop.
apiVersion: serverfarm.io/v1alpha1
kind: ServerFarm
metadata: {name: demo}
spec:
  target: {responseTime: 100ms, statistic: p95}
  maxReplicas: 30
  port: 8080
  scaling: {scaleDownDelay: 8s, scaleDownInterval: 4s, scaleDownPercent: 50}
  dispatchers:
    resources: {requests: {cpu: 50m, memory: 32Mi}}
  sidecar:
    resources: {requests: {cpu: 10m, memory: 32Mi}}
  template:
    spec:
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: app
          image: localhost/serverfarm-sample:dev
          args: [serve, --service-time=20ms]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
