# promtool test rules deploy/alerts.test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a missed event pages once however many members see it, and stops when it is applied
    interval: 1m
    input_series:
      - {series: 'exdate_event_due_unapplied{venue="XEUE",event_id="E1",instance="a"}', values: 1+0x10 stale}
      - {series: 'exdate_event_due_unapplied{venue="XEUE",event_id="E1",instance="b"}', values: 1+0x10 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: ExdateEventNotApplied}
      - eval_time: 6m
        alertname: ExdateEventNotApplied
        exp_alerts:
          - exp_labels: {severity: page, venue: XEUE, event_id: E1}
            exp_annotations: {summary: E1 on XEUE is due and not applied; run exdate status}
      - {eval_time: 12m, alertname: ExdateEventNotApplied}

  - name: figures that are stale or gone page
    interval: 1m
    input_series:
      - {series: exdate_status_timestamp_seconds, values: 0+60x10 600+0x10 stale}
    alert_rule_test:
      - {eval_time: 10m, alertname: ExdateBlind}
      - eval_time: 18m
        alertname: ExdateBlind
        exp_alerts: &blind
          - exp_labels: {severity: page}
            exp_annotations: {summary: No member can say which events are due; the group is down or cannot reach Kafka}
      - {eval_time: 40m, alertname: ExdateBlind, exp_alerts: *blind}

  - name: a refused record pages for an hour
    interval: 1m
    input_series:
      - {series: 'exdate_open_exceptions{code="invalid_record",severity="held"}', values: _x10 1+0x100}
    alert_rule_test:
      - {eval_time: 5m, alertname: ExdateInvalidRecords}
      - eval_time: 15m
        alertname: ExdateInvalidRecords
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: Input records were refused; one of them may be an event or a position}
      - {eval_time: 80m, alertname: ExdateInvalidRecords}

  - name: lag and aborts that last raise tickets
    interval: 1m
    input_series:
      - {series: 'exdate_lag_records{topic="positions",partition="0"}', values: 0 9+0x5 0 9+0x60}
      - {series: exdate_transaction_aborts_total, values: 0 1+0x20 1+2x40}
    alert_rule_test:
      - {eval_time: 15m, alertname: ExdateLagging}
      - {eval_time: 15m, alertname: ExdateTransactionsFailing}
      - eval_time: 45m
        alertname: ExdateLagging
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: The group has had input waiting for 15 minutes}
      - eval_time: 45m
        alertname: ExdateTransactionsFailing
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: More than 10 transactions failed in 10 minutes}
