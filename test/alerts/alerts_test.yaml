# Run by `make test-alerts`.
rule_files: [../../charts/serverfarm/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'leader_election_master_status{name="serverfarm-operator"}', values: 1x20 0x20}
      - {series: 'serverfarm_target_seconds{namespace="a", farm="slow"}', values: 0.2x20}
      - {series: 'serverfarm_observed_seconds{namespace="a", farm="slow"}', values: 0.3x20}
      - {series: 'serverfarm_target_seconds{namespace="a", farm="spike"}', values: 0.2x20}
      - {series: 'serverfarm_observed_seconds{namespace="a", farm="spike"}', values: 0.1x9 0.9x4 0.1x5}
      - {series: 'serverfarm_measurement_age_seconds{namespace="a", farm="slow"}', values: 0+60x20}
      - {series: 'serverfarm_measurement_age_seconds{namespace="a", farm="spike"}', values: 2x20}
      - {series: 'serverfarm_condition{namespace="a", farm="slow", type="Ready", status="false", reason="NoServer"}', values: 1x20}
      - {series: 'serverfarm_condition{namespace="a", farm="spike", type="Ready", status="true", reason="Serving"}', values: 1x20}
      - {series: 'serverfarm_condition{namespace="a", farm="slow", type="Stalled", status="true", reason="NameClash"}', values: 1x20}
      - {series: 'serverfarm_condition{namespace="a", farm="spike", type="Stalled", status="false", reason="Reconciling"}', values: 1x20}
      - {series: 'serverfarm_dispatcher_requests_total{namespace="a", farm="slow", code="2xx"}', values: 0+1000x20}
      - {series: 'serverfarm_dispatcher_failures_total{namespace="a", farm="slow", reason="timed-out"}', values: 0+20x20}
      - {series: 'serverfarm_dispatcher_requests_total{namespace="a", farm="spike", code="2xx"}', values: 0+1000x20}
      - {series: 'serverfarm_dispatcher_failures_total{namespace="a", farm="spike", reason="timed-out"}', values: 0+5x20}
      - {series: 'serverfarm_dispatcher_failures_total{namespace="a", farm="spike", reason="client-malformed"}', values: 0+50x20}
      - {series: 'serverfarm_dispatcher_failures_total{namespace="a", farm="spike", reason="client-left"}', values: 0+50x20}
      - {series: 'serverfarm_dispatcher_subscriptions_total{namespace="a", farm="spike"}', values: 0+50x20}
      - {series: 'serverfarm_dispatcher_subscriptions_total{namespace="a", farm="left"}', values: 0x20}
      - {series: 'serverfarm_dispatcher_requests_total{namespace="a", farm="left", code="2xx"}', values: 0+1000x20}
      - {series: 'serverfarm_dispatcher_failures_total{namespace="a", farm="left", reason="client-left"}', values: 0+50x20}
      - {series: 'serverfarm_dispatcher_requests_total{namespace="a", farm="buggy", code="2xx"}', values: 0+1000x20}
      - {series: 'serverfarm_dispatcher_requests_total{namespace="a", farm="buggy", code="5xx"}', values: 0+50x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: ServerFarmMissesTarget, exp_alerts: []}
      - eval_time: 14m
        alertname: ServerFarmMissesTarget
        exp_alerts:
          - exp_labels: {namespace: a, farm: slow, severity: warning}
            exp_annotations: {summary: a/slow is slower than its target.}
      - eval_time: 14m
        alertname: ServerFarmNotReady
        exp_alerts:
          - exp_labels: {namespace: a, farm: slow, severity: critical}
            exp_annotations: {summary: a/slow isn't serving.}
      - eval_time: 14m
        alertname: ServerFarmStalled
        exp_alerts:
          - exp_labels: {namespace: a, farm: slow, reason: NameClash, severity: warning}
            exp_annotations: {summary: "a/slow is stalled: NameClash."}
      - eval_time: 14m
        alertname: ServerFarmUnmeasured
        exp_alerts:
          - exp_labels: {namespace: a, farm: slow, severity: warning}
            exp_annotations: {summary: "a/slow can't be measured, so it may not follow its traffic."}
      - eval_time: 14m
        alertname: ServerFarmLosesRequests
        exp_alerts:
          - exp_labels: {namespace: a, farm: slow, severity: critical}
            exp_annotations: {summary: a/slow fails over 1% of its requests.}
          - exp_labels: {namespace: a, farm: left, severity: critical}
            exp_annotations: {summary: a/left fails over 1% of its requests.}
          - exp_labels: {namespace: a, farm: buggy, severity: critical}
            exp_annotations: {summary: a/buggy fails over 1% of its requests.}
      - {eval_time: 20m, alertname: ServerFarmOperatorAbsent, exp_alerts: []}
      - eval_time: 35m
        alertname: ServerFarmOperatorAbsent
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "No operator is acting. Farms go on serving, at their present size."}
