command: serve
hpa: true
farm:
  # Recommend or Auto. With none, there is no farm.
  mode: ""
  # Whether the Service leads to the farm.
  routes: false
