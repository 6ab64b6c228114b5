rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - name: each incident is one alert, through a change of coordinator, until its series goes
    interval: 10s
    input_series:
      - series: ballgrow_incident_alerts{job="ballgrow",instance="a",incident="incident-3-0",kind="records",key="<b>",summary="hot",feature="heat",value="90",expected="50",link="http://page/#incident-3-0"}
        values: 7x9 stale
      - series: ballgrow_incident_alerts{job="ballgrow",instance="b",incident="incident-3-0",kind="records",key="<b>",summary="hot",feature="heat",value="90",expected="50",link="http://page/#incident-3-0"}
        values: _x12 1234567x3 stale
      - series: ballgrow_incident_alerts{job="ballgrow",instance="b",incident="incident-4-0",kind="silent",summary="No records",feature="records"}
        values: _x15 0x8 stale
    alert_rule_test:
      - alertname: BallgrowIncidentOpen
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: ballgrow, severity: critical, incident: incident-3-0, kind: records, key: <b>, summary: hot, feature: heat, value: "90", expected: "50", link: "http://page/#incident-3-0"}
            exp_annotations:
              summary: hot
              description: "incident-3-0 of ballgrow. Key: <b>. Feature: heat, value 90, expected 50. Alerts so far: 1234567. http://page/#incident-3-0"
              count: "1234567"
              link: "http://page/#incident-3-0"
      - alertname: BallgrowIncidentOpen
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: ballgrow, severity: critical, incident: incident-4-0, kind: silent, summary: No records, feature: records}
            exp_annotations: {summary: No records, description: "incident-4-0 of ballgrow. Feature: records.", count: "0", link: ""}
      - {alertname: BallgrowIncidentOpen, eval_time: 5m, exp_alerts: []}

  - name: incidents beyond the twentieth page together
    interval: 1m
    input_series:
      - series: ballgrow_open_incidents{job="ballgrow",severity="minor"}
        values: 30x10
      - series: ballgrow_open_incidents{job="ballgrow",severity="major"}
        values: 20x4 21x5
    alert_rule_test:
      - {alertname: BallgrowManyIncidents, eval_time: 3m, exp_alerts: []}
      - alertname: BallgrowManyIncidents
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: ballgrow, severity: critical}
            exp_annotations:
              summary: ballgrow has more major incidents than it can page for
              description: Only the oldest 20 have an alert each. `ballgrow incidents --open` lists all.

  - name: drift warns, and clears by itself
    interval: 1m
    input_series:
      - series: ballgrow_drift_events_total{job="ballgrow",kind="moved"}
        values: 0x4 1x30
    alert_rule_test:
      - {alertname: BallgrowDrift, eval_time: 4m, exp_alerts: []}
      - alertname: BallgrowDrift
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: ballgrow, kind: moved, severity: warning}
            exp_annotations:
              summary: "A regime in ballgrow has moved"
              description: The stream has changed. The drift topic says which features, and how far.
      - {alertname: BallgrowDrift, eval_time: 25m, exp_alerts: []}

  - name: an old model is a stall only once records come
    interval: 1m
    input_series:
      - series: ballgrow_model_timestamp_seconds{job="ballgrow"}
        values: 1x60
      - series: ballgrow_records_total{job="ballgrow"}
        values: 5x30 6+100x30
    alert_rule_test:
      - {alertname: BallgrowStalled, eval_time: 30m, exp_alerts: []}
      - alertname: BallgrowStalled
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: ballgrow, severity: critical}
            exp_annotations:
              summary: "ballgrow has records but no new model"
              description: No window or tick has ended for 15 minutes. `ballgrow status` says what is awaited.

  - name: a long window is no stall while ticks are answered
    interval: 1m
    input_series:
      - series: ballgrow_model_timestamp_seconds{job="ballgrow"}
        values: 1x60
      - series: ballgrow_records_total{job="ballgrow"}
        values: 0+60x60
      - series: ballgrow_tick_timestamp_seconds{job="ballgrow"}
        values: 1+60x60
    alert_rule_test:
      - {alertname: BallgrowStalled, eval_time: 50m, exp_alerts: []}

  - name: a first model that never comes is a stall
    interval: 1m
    input_series:
      - series: ballgrow_model_timestamp_seconds{job="ballgrow"}
        values: 0x60
      - series: ballgrow_records_total{job="ballgrow"}
        values: 0x20 100+100x40
    alert_rule_test:
      - {alertname: BallgrowStalled, eval_time: 35m, exp_alerts: []}
      - alertname: BallgrowStalled
        eval_time: 45m
        exp_alerts:
          - exp_labels: {job: ballgrow, severity: critical}
            exp_annotations:
              summary: "ballgrow has records but no new model"
              description: No window or tick has ended for 15 minutes. `ballgrow status` says what is awaited.

  - name: lag warns while it grows
    interval: 1m
    input_series:
      - series: ballgrow_lag_messages{job="ballgrow",role="dispatcher"}
        values: 0+1000x30 30000-500x30
    alert_rule_test:
      - {alertname: BallgrowLagGrowing, eval_time: 8m, exp_alerts: []}
      - alertname: BallgrowLagGrowing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: ballgrow, role: dispatcher, severity: warning}
            exp_annotations:
              summary: "The dispatcher of ballgrow is falling behind"
              description: Its backlog has grown for 10 minutes, so alerts come ever later.
      - {alertname: BallgrowLagGrowing, eval_time: 50m, exp_alerts: []}

  - name: a few rejects are fine
    interval: 1m
    input_series:
      - series: ballgrow_records_total{job="ballgrow"}
        values: 0+1000x50
      - series: ballgrow_rejected_records_total{job="ballgrow",reason="empty"}
        values: 0+1x20 20+100x30
    alert_rule_test:
      - {alertname: BallgrowManyRejects, eval_time: 20m, exp_alerts: []}
      - alertname: BallgrowManyRejects
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: ballgrow, severity: warning}
            exp_annotations:
              summary: "ballgrow rejects over 1% of its records"
              description: Those records are not being watched. The rejects topic gives the reasons.

  - name: a role with no active process
    interval: 1m
    input_series:
      - series: up{job="ballgrow"}
        values: 1x20
      - series: ballgrow_role_active{job="ballgrow",role="dispatcher"}
        values: 1x20
      - series: ballgrow_role_active{job="ballgrow",role="worker"}
        values: 1x20
      - series: ballgrow_role_active{job="ballgrow",role="coordinator"}
        values: 1x9 0x10
    alert_rule_test:
      - {alertname: BallgrowRoleDown, eval_time: 9m, exp_alerts: []}
      - alertname: BallgrowRoleDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: ballgrow, severity: critical}
            exp_annotations:
              summary: A ballgrow pipeline lacks a role
              description: No process is at work as its dispatcher, worker or coordinator.

  - name: a few evictions, and then many
    interval: 1m
    input_series:
      - series: ballgrow_keys{job="ballgrow"}
        values: 1000x70
      - series: ballgrow_evicted_keys_total{job="ballgrow"}
        values: 0+2x35 170+100x34
    alert_rule_test:
      - {alertname: BallgrowKeysEvicted, eval_time: 35m, exp_alerts: []}
      - alertname: BallgrowKeysEvicted
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: ballgrow, severity: warning}
            exp_annotations:
              summary: ballgrow has more keys than it can keep
              description: Keys lose their past to make room, and are then judged by their peers alone.

  - name: no process has ever answered
    interval: 1m
    input_series:
      - series: up{job="ballgrow"}
        values: 0x10
    alert_rule_test:
      - alertname: BallgrowRoleDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: &down
              summary: A ballgrow pipeline lacks a role
              description: No process is at work as its dispatcher, worker or coordinator.

  - name: jobs of any name, one of which loses all its pods
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 0x30}
      - {series: 'ballgrow_role_active{job="pods",role="dispatcher"}', values: 1x30}
      - {series: 'ballgrow_role_active{job="pods",role="worker"}', values: 1x30}
      - {series: 'ballgrow_role_active{job="pods",role="coordinator"}', values: 1x30}
      - {series: 'ballgrow_role_active{job="flows",role="dispatcher"}', values: 1x10 stale}
      - {series: 'ballgrow_role_active{job="flows",role="worker"}', values: 1x10 stale}
      - {series: 'ballgrow_role_active{job="flows",role="coordinator"}', values: 1x10 stale}
    alert_rule_test:
      - {alertname: BallgrowRoleDown, eval_time: 9m, exp_alerts: []}
      - alertname: BallgrowRoleDown
        eval_time: 25m
        exp_alerts:
          - {exp_labels: {job: flows, severity: critical}, exp_annotations: *down}

  - name: records expire before the first scrape, and again later
    interval: 1m
    input_series:
      - {series: 'ballgrow_expired_records_total{job="flows"}', values: 600x40 900x30}
      - {series: 'ballgrow_expired_records_total{job="sound"}', values: 0x70}
    alert_rule_test:
      - alertname: BallgrowRecordsExpired
        eval_time: 1m
        exp_alerts: &expired
          - exp_labels: {job: flows, severity: critical}
            exp_annotations:
              summary: Records of flows expired before they were read
              description: They were never judged. The rejects topic names their offsets.
      - {alertname: BallgrowRecordsExpired, eval_time: 30m, exp_alerts: []}
      - {alertname: BallgrowRecordsExpired, eval_time: 45m, exp_alerts: *expired}

  - name: a rebalance, and then transactions that keep failing
    interval: 30s
    input_series:
      - {series: 'ballgrow_transaction_failures_total{job="flows"}', values: 0x9 6x29 7+2x40}
      - {series: 'ballgrow_role_ready{job="flows",role="worker"}', values: 1x9 0 1x28 0x5 1 0x30}
    alert_rule_test:
      - {alertname: BallgrowTransactionsFailing, eval_time: 16m, exp_alerts: []}
      - {alertname: BallgrowNotReady, eval_time: 8m, exp_alerts: []}
      - alertname: BallgrowNotReady
        eval_time: 24m
        exp_alerts:
          - exp_labels: {job: flows, role: worker, severity: critical}
            exp_annotations:
              summary: The worker of flows cannot work
              description: It is running, and its /readyz says what it waits for.
      - alertname: BallgrowTransactionsFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: flows, severity: warning}
            exp_annotations:
              summary: Transactions of flows keep failing
              description: Results come late or not at all. The role's log gives the cause.
