# Prometheus rules. docs/operations.md has a runbook entry for each alert.
groups:
  - name: exdate
    rules:
      - alert: ExdateEventNotApplied
        expr: max by (venue, event_id, company) (exdate_company_due_unapplied) > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.company }}: {{ $labels.event_id }} on {{ $labels.venue }} is due and not applied"
      - alert: ExdateNightRed
        expr: max by (venue, date) (exdate_night_red) > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "The night of {{ $labels.date }} at {{ $labels.venue }} has a break or is unchecked; run exdate status"
      - alert: ExdateBlind
        expr: absent(exdate_status_timestamp_seconds) or time() - max(exdate_status_timestamp_seconds) > 120
        for: 3m
        labels: {severity: page}
        annotations:
          summary: No member can say which events are due; the group is down or cannot reach Kafka
      - alert: ExdateInvalidRecords
        expr: max by (code) (exdate_open_exceptions{code=~"invalid_record|beyond_retention|input_lost"}) > 0
        labels: {severity: page}
        annotations:
          summary: "Input was refused or lost ({{ $labels.code }}); mend it, then run exdate acknowledge"
      - alert: ExdateTransactionHanging
        expr: max by (topic, partition) (exdate_hanging_transaction) > 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "Readers of {{ $labels.topic }}[{{ $labels.partition }}] wait on a transaction that does not end"
      - alert: ExdateMemberPaused
        expr: max by (instance) (exdate_paused_seconds) > 120
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has not been able to work for two minutes; its log gives the cause"
      - alert: ExdateAwaitingApproval
        expr: max(exdate_events_awaiting_approval) > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: An event that is due has waited 15 minutes for approval
      - alert: ExdateLagging
        expr: sum(exdate_lag_records) > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: The group has had input waiting for 15 minutes
      - alert: ExdateTransactionsFailing
        expr: sum(increase(exdate_transaction_aborts_total[10m])) > 10
        labels: {severity: ticket}
        annotations:
          summary: More than 10 transactions failed in 10 minutes
