# How would the farm "shop" fare at three times its present traffic, on the servers that it has now?
apiVersion: serverfarm.io/v1alpha1
kind: FarmSimulation
metadata: {name: shop-triple}
spec:
  farmName: shop
  trafficPercent: 300
