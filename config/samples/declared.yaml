# A farm sized ahead of its traffic. `serverfarm plan -f` reads it too.
apiVersion: serverfarm.io/v1alpha1
kind: ServerFarm
metadata: {name: search}
spec:
  target: {responseTime: 500ms, statistic: p99}
  minReplicas: 2
  maxReplicas: 40
  port: 8080
  workload:
    requestsPerSecond: 400
    serviceTime: 40ms
    parallelism: 4
    discipline: FCFS
    variability: 4
  routing:
    policy: JIQ
    requestTimeout: 10s
  service: {port: 80}
  template:
    spec:
      containers:
        - name: app
          image: localhost/serverfarm-sample:dev
          args: [serve, --service-time=40ms, --parallelism=4, --discipline=fcfs, --scv=4]
