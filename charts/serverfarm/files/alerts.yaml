groups:
  - name: serverfarm
    rules:
      - alert: ServerFarmNotReady
        expr: max by (namespace, farm) (serverfarm_condition{type="Ready", status="false"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.farm }} isn't serving."
      - alert: ServerFarmStalled
        expr: max by (namespace, farm, reason) (serverfarm_condition{type="Stalled", status="true"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.farm }} is stalled: {{ $labels.reason }}."
      - alert: ServerFarmMissesTarget
        expr: max by (namespace, farm) (serverfarm_observed_seconds > serverfarm_target_seconds)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.farm }} is slower than its target."
      - alert: ServerFarmUnmeasured
        expr: max by (namespace, farm) (serverfarm_measurement_age_seconds) > 120
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.farm }} can't be measured, so it may not follow its traffic."
      # Requests that got no whole reply, clients that gave up (as every subscriber does in the end), and server errors.
      - alert: ServerFarmLosesRequests
        expr: >-
          sum by (namespace, farm) (rate(serverfarm_dispatcher_failures_total{reason!~"client-.*"}[5m]))
          / sum by (namespace, farm) (rate(serverfarm_dispatcher_requests_total[5m])) > 0.01
          or (sum by (namespace, farm) (rate(serverfarm_dispatcher_failures_total{reason="client-left"}[5m]))
          - sum by (namespace, farm) (rate(serverfarm_dispatcher_subscriptions_total[5m])))
          / sum by (namespace, farm) (rate(serverfarm_dispatcher_requests_total[5m])) > 0.01
          or sum by (namespace, farm) (rate(serverfarm_dispatcher_requests_total{code="5xx"}[5m]))
          / sum by (namespace, farm) (rate(serverfarm_dispatcher_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.farm }} fails over 1% of its requests."
      - alert: ServerFarmOperatorAbsent
        expr: absent(leader_election_master_status{name="serverfarm-operator"} == 1)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: No operator is acting. Farms go on serving, at their present size.
