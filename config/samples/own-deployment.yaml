# A farm that scales a Deployment of your own, and writes only its count.
apiVersion: serverfarm.io/v1alpha1
kind: ServerFarm
metadata: {name: cart}
spec:
  # Its pod template needs the label serverfarm.io/inject: cart
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: cart-app}
  port: 8080
  target: {responseTime: 200ms}
  maxReplicas: 50
  # Route and measure, and only say what the count would be. Remove this to hand the count over.
  scaling: {mode: Recommend}
