# promtool test rules deploy/alerts.test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a missed event pages once however many members see it, and stops when it is applied
    interval: 1m
    input_series:
      - {series: 'exdate_company_due_unapplied{venue="XEUE",event_id="E1",company="Acme",instance="a"}', values: 1+0x10 stale}
      - {series: 'exdate_company_due_unapplied{venue="XEUE",event_id="E1",company="Acme",instance="b"}', values: 1+0x10 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: ExdateEventNotApplied}
      - eval_time: 6m
        alertname: ExdateEventNotApplied
        exp_alerts:
          - exp_labels: {severity: page, venue: XEUE, event_id: E1, company: Acme}
            exp_annotations: {summary: "Acme: E1 on XEUE is due and not applied"}
      - {eval_time: 12m, alertname: ExdateEventNotApplied}

  - name: a red night pages once, until it is cured or signed off
    interval: 1m
    input_series:
      - {series: 'exdate_night_red{venue="OPRA",date="2024-06-11",instance="a"}', values: 1+0x3000 stale}
      - {series: 'exdate_night_red{venue="OPRA",date="2024-06-11",instance="b"}', values: 1+0x3000 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: ExdateNightRed}
      - eval_time: 48h
        alertname: ExdateNightRed
        exp_alerts:
          - exp_labels: {severity: page, venue: OPRA, date: "2024-06-11"}
            exp_annotations: {summary: The night of 2024-06-11 at OPRA has a break or is unchecked; run exdate status}
      - {eval_time: 51h, alertname: ExdateNightRed}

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

  - name: a refused record pages until it is acknowledged
    interval: 1m
    input_series:
      - {series: 'exdate_open_exceptions{code="invalid_record",severity="held"}', values: _x10 1+0x100 stale}
    alert_rule_test:
      - {eval_time: 5m, alertname: ExdateInvalidRecords}
      - eval_time: 100m
        alertname: ExdateInvalidRecords
        exp_alerts:
          - exp_labels: {severity: page, code: invalid_record}
            exp_annotations: {summary: "Input was refused or lost (invalid_record); mend it, then run exdate acknowledge"}
      - {eval_time: 115m, alertname: ExdateInvalidRecords}

  - name: what stops the work raises an alarm
    interval: 1m
    input_series:
      - {series: 'exdate_hanging_transaction{topic="payments",partition="2",instance="a"}', values: 1+0x20}
      - {series: 'exdate_paused_seconds{instance="a"}', values: 0+60x20}
      - {series: 'exdate_events_awaiting_approval{instance="a"}', values: 1+0x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: ExdateTransactionHanging}
      - {eval_time: 1m, alertname: ExdateMemberPaused}
      - eval_time: 3m
        alertname: ExdateTransactionHanging
        exp_alerts:
          - exp_labels: {severity: page, topic: payments, partition: "2"}
            exp_annotations: {summary: "Readers of payments[2] wait on a transaction that does not end"}
      - eval_time: 3m
        alertname: ExdateMemberPaused
        exp_alerts:
          - exp_labels: {severity: page, instance: a}
            exp_annotations: {summary: a has not been able to work for two minutes; its log gives the cause}
      - eval_time: 16m
        alertname: ExdateAwaitingApproval
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: An event that is due has waited 15 minutes for approval}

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
