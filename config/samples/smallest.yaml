# All that a farm needs. The operator measures the rest.
apiVersion: serverfarm.io/v1alpha1
kind: ServerFarm
metadata: {name: shop}
spec:
  target: {responseTime: 200ms, statistic: p95}
  maxReplicas: 50
  port: 8080
  template:
    spec:
      containers:
        - {name: app, image: localhost/serverfarm-sample:dev, args: [serve]}
