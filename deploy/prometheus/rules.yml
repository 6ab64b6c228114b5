# docs/runbook.md has an entry for each rule.
groups:
  - name: ballgrow
    rules:
      - alert: BallgrowIncidentOpen
        # One alert for each incident. The 40 s outlast a change of coordinator.
        expr: >
          max by (job, incident, kind, key, summary, feature, value, expected, link)
          (max_over_time(ballgrow_incident_alerts[40s]))
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.summary }}"
          description: >-
            {{ $labels.incident }} of {{ $labels.job }}.
            {{- with $labels.key }} Key: {{ . }}.{{ end }}
            Feature: {{ $labels.feature }}
            {{- with $labels.value }}, value {{ . }}{{ end }}
            {{- with $labels.expected }}, expected {{ . }}{{ end }}.
            {{- if $value }} Alerts so far: {{ printf "%.0f" $value }}.{{ end }}
            {{- with $labels.link }} {{ . }}{{ end }}
          count: '{{ printf "%.0f" $value }}'
          link: "{{ $labels.link }}"

      - alert: BallgrowManyIncidents
        expr: sum by (job) (ballgrow_open_incidents{severity="major"}) > 20
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} has more major incidents than it can page for"
          description: Only the oldest 20 have an alert each. `ballgrow incidents --open` lists all.

      - alert: BallgrowDrift
        expr: sum by (job, kind) (increase(ballgrow_drift_events_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A regime in {{ $labels.job }} has {{ $labels.kind }}"
          description: The stream has changed. The drift topic says which features, and how far.

      - alert: BallgrowStalled
        expr: >
          (time() - max by (job) (ballgrow_model_timestamp_seconds > 0) > 900
           or max by (job) (ballgrow_model_timestamp_seconds) == 0
              and sum by (job) (ballgrow_records_total offset 15m) > 0)
          and (sum by (job) (increase(ballgrow_records_total[15m])) > 0
               or sum by (job) (ballgrow_lag_messages) > 0)
          unless time() - max by (job) (ballgrow_tick_timestamp_seconds > 0) < 900
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} has records but no new model"
          description: No window or tick has ended for 15 minutes. `ballgrow status` says what is awaited.

      - alert: BallgrowLagGrowing
        expr: >
          sum by (job, role) (ballgrow_lag_messages) > 100
          and sum by (job, role) (deriv(ballgrow_lag_messages[10m])) > 0
          and sum by (job, role) (min_over_time(ballgrow_lag_messages[10m])) > 100
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} of {{ $labels.job }} is falling behind"
          description: Its backlog has grown for 10 minutes, so alerts come ever later.

      - alert: BallgrowManyRejects
        expr: >
          sum by (job) (rate(ballgrow_rejected_records_total[5m]))
          > 0.01 * sum by (job) (rate(ballgrow_records_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} rejects over 1% of its records"
          description: Those records are not being watched. The rejects topic gives the reasons.

      - alert: BallgrowKeysEvicted
        expr: sum by (job) (increase(ballgrow_evicted_keys_total[15m])) > 0.1 * max by (job) (ballgrow_keys)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} has more keys than it can keep"
          description: Keys lose their past to make room, and are then judged by their peers alone.

      - alert: BallgrowRecordsExpired
        # A dispatcher may count them before its first scrape, which `increase` would not see.
        expr: >
          sum by (job) (increase(ballgrow_expired_records_total[15m])) > 0
          or sum by (job) (ballgrow_expired_records_total
                           unless last_over_time(ballgrow_expired_records_total[1h] offset 15m)) > 0
        labels: {severity: critical}
        annotations:
          summary: "Records of {{ $labels.job }} expired before they were read"
          description: They were never judged. The rejects topic names their offsets.

      - alert: BallgrowTransactionsFailing
        expr: sum by (job) (increase(ballgrow_transaction_failures_total[5m])) > 3
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Transactions of {{ $labels.job }} keep failing"
          description: Results come late or not at all. The role's log gives the cause.

      - alert: BallgrowNotReady
        # The average, as a role that fails at every try can be ready for a moment in between.
        expr: min by (job, role) (avg_over_time(ballgrow_role_ready{role!="run"}[2m])) < 0.5
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.role }} of {{ $labels.job }} cannot work"
          description: It is running, and its /readyz says what it waits for.

      - alert: BallgrowRoleDown
        # A job is known as a pipeline by its series: for a day, or a week if it still has targets.
        expr: >
          count by (job) (count by (job, role) (ballgrow_role_active{role!="run"} == 1)) < 3
          or (count by (job) (last_over_time(ballgrow_role_active{role!="run"}[1d]))
              or count by (job) (last_over_time(ballgrow_role_active{role!="run"}[7d]))
                 and count by (job) (up == 0))
             unless count by (job) (ballgrow_role_active == 1)
          or absent(ballgrow_role_active)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A ballgrow pipeline lacks a role
          description: No process is at work as its dispatcher, worker or coordinator.
