# promtool test rules alerts_test.yml
# Each alert must be quiet at 40 minutes and firing at 100.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="frscn"}', values: 1x40 0x60}
    alert_rule_test:
      - {alertname: FrscnDown, eval_time: 40m}
      - alertname: FrscnDown
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "critical", job: "frscn"}
            exp_annotations: {summary: The daemon does not answer}

  - interval: 1m
    input_series:
      - {series: 'frscn_healthy', values: 1x40 0x60}
    alert_rule_test:
      - {alertname: FrscnStalled, eval_time: 40m}
      - alertname: FrscnStalled
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "critical"}
            exp_annotations: {summary: The daemon makes no progress}

  - interval: 1m
    input_series:
      - {series: 'frscn_sensor_failed{sensor="butane", asset="a"}', values: 0x40 1x60}
    alert_rule_test:
      - {alertname: FrscnSensorFailed, eval_time: 40m}
      - alertname: FrscnSensorFailed
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "critical", sensor: "butane", asset: "a"}
            exp_annotations: {summary: butane on a has failed}

  - interval: 1m
    input_series:
      - {series: 'frscn_expired_offsets_total', values: _x41 1x60}
    alert_rule_test:
      - {alertname: FrscnOffsetsExpired, eval_time: 40m}
      - alertname: FrscnOffsetsExpired
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "critical"}
            exp_annotations: {summary: Readings may have been lost to an expired offset}

  - interval: 1m
    input_series:
      - {series: 'frscn_nrmse{sensor="butane", asset="a", output="y"}', values: 0.2x40 0.9x60}
      - {series: 'frscn_scored_labels{sensor="butane", asset="a", output="y"}', values: 50x100}
    alert_rule_test:
      - {alertname: FrscnHighError, eval_time: 40m}
      - alertname: FrscnHighError
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "warning", sensor: "butane", asset: "a", output: "y"}
            exp_annotations: {summary: butane on a is hardly better than its average}

  - interval: 1m
    input_series:
      - {series: 'frscn_nrmse{sensor="butane", asset="a", output="y"}', values: 0.2x40 0.5x60}
      - {series: 'frscn_scored_labels{sensor="butane", asset="a", output="y"}', values: 50x100}
      - {series: 'frscn_last_label_nrmse{sensor="butane", asset="a", output="y"}', values: 0.3x100}
    alert_rule_test:
      - {alertname: FrscnWorseThanLastLabel, eval_time: 40m}
      - alertname: FrscnWorseThanLastLabel
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "warning", sensor: "butane", asset: "a", output: "y"}
            exp_annotations: {summary: butane on a is worse than the last lab result}

  - interval: 1m
    input_series:
      - {series: 'frscn_quality{sensor="butane", asset="a"}', values: 1x20 0x19 2x60}
    alert_rule_test:
      - {alertname: FrscnQualityNotGood, eval_time: 40m}
      - alertname: FrscnQualityNotGood
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "warning", sensor: "butane", asset: "a"}
            exp_annotations: {summary: butane on a flags its predictions}

  - interval: 1m
    input_series:
      - {series: 'frscn_tag_staleness_ratio{sensor="butane", asset="a", tag="TI101"}', values: 0.5x40 1.5x60}
    alert_rule_test:
      - {alertname: FrscnTagStale, eval_time: 40m}
      - alertname: FrscnTagStale
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "warning", sensor: "butane", asset: "a", tag: "TI101"}
            exp_annotations: {summary: TI101 of butane on a is stale}

  - interval: 1m
    input_series:
      - {series: 'frscn_silence_seconds{sensor="butane", asset="a"}', values: 30x40 90+60x60}
    alert_rule_test:
      - {alertname: FrscnSilent, eval_time: 40m}
      - alertname: FrscnSilent
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "warning", sensor: "butane", asset: "a"}
            exp_annotations: {summary: butane on a gets no readings}

  - interval: 1m
    input_series:
      - {series: 'frscn_labels_total{sensor="butane", asset="a", outcome="held"}', values: 0x50 1x50}
      - {series: 'frscn_labels_total{sensor="butane", asset="a", outcome="accepted"}', values: 0+1x100}
    alert_rule_test:
      - {alertname: FrscnLabelsNotLearned, eval_time: 40m}
      - alertname: FrscnLabelsNotLearned
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "info", sensor: "butane", asset: "a", outcome: "held"}
            exp_annotations: {summary: butane on a has held labels}

  - interval: 1m
    input_series:
      - {series: 'frscn_late_readings_total{sensor="butane", asset="a"}', values: 0x40 1+1x60}
      - {series: 'frscn_rejected_readings_total{sensor="butane", asset="a"}', values: 0x100}
    alert_rule_test:
      - {alertname: FrscnLateReadings, eval_time: 40m}
      - alertname: FrscnLateReadings
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "warning", sensor: "butane", asset: "a"}
            exp_annotations: {summary: butane on a keeps getting readings at the wrong time}

  - interval: 1m
    input_series:
      - {series: 'frscn_dead_letters_total{topic="t"}', values: 0x50 3x50}
    alert_rule_test:
      - {alertname: FrscnDeadLetters, eval_time: 40m}
      - alertname: FrscnDeadLetters
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "warning", topic: "t"}
            exp_annotations: {summary: Messages of t could not be used}

  - interval: 1m
    input_series:
      - {series: 'frscn_consumer_lag_messages{topic="t", partition="0"}', values: 5x40 20000x60}
    alert_rule_test:
      - {alertname: FrscnFallingBehind, eval_time: 40m}
      - alertname: FrscnFallingBehind
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "warning", topic: "t"}
            exp_annotations: {summary: The daemon is behind on t}

  - interval: 1m
    input_series:
      - {series: 'frscn_replaced_topics_total{topic="t"}', values: 0x50 1x50}
    alert_rule_test:
      - {alertname: FrscnTopicReplaced, eval_time: 40m}
      - alertname: FrscnTopicReplaced
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "critical", topic: "t"}
            exp_annotations: {summary: t was deleted and made again}

  - interval: 1m
    input_series:
      - {series: 'frscn_open_transaction_seconds{topic="t"}', values: 5x50 0+60x50}
    alert_rule_test:
      - {alertname: FrscnOpenTransaction, eval_time: 40m}
      - alertname: FrscnOpenTransaction
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "critical", topic: "t"}
            exp_annotations: {summary: An open transaction holds up t}

  - interval: 1m
    input_series:
      - {series: 'frscn_model_file_unusable{sensor="butane"}', values: 0x50 1x50}
    alert_rule_test:
      - {alertname: FrscnModelFileUnusable, eval_time: 40m}
      - alertname: FrscnModelFileUnusable
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "warning", sensor: "butane"}
            exp_annotations: {summary: The new model file of butane cannot be used}

  - interval: 1m
    input_series:
      - {series: 'frscn_standby', values: 0x30 1x70}
    alert_rule_test:
      - {alertname: FrscnStandby, eval_time: 40m}
      - alertname: FrscnStandby
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: "warning"}
            exp_annotations: {summary: An instance is idle because its settings differ from the others'}

  - interval: 1m
    input_series:
      - {series: 'frscn_adaptation_limited{sensor="butane", asset="a"}', values: 0x30 1 0x20 1x40}
    alert_rule_test:
      - {alertname: FrscnAdaptationLimited, eval_time: 35m}
      - alertname: FrscnAdaptationLimited
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: "warning", sensor: "butane", asset: "a"}
            exp_annotations: {summary: butane on a has adapted as far as it may}

  - interval: 1m
    input_series:
      - {series: 'frscn_tag_fault{sensor="butane", asset="a", tag="TI106"}', values: 0x20 4x5 0x20 4x10 5x30}
      - {series: 'frscn_tag_fault{sensor="butane", asset="a", tag="FI101"}', values: 0x90}
    alert_rule_test:
      - {alertname: FrscnTagFaulty, eval_time: 26m}
      - alertname: FrscnTagFaulty
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: "warning", sensor: "butane", asset: "a", tag: "TI106"}
            exp_annotations: {summary: TI106 of butane on a seems to be faulty}

  - interval: 1m
    input_series:
      - {series: 'frscn_off_spec{sensor="butane", asset="a", output="c4"}', values: 0.2x20 0.8x70}
      - {series: 'frscn_quality{sensor="butane", asset="a"}', values: 1x40 2x20 0x30}
      - {series: 'frscn_silence_seconds{sensor="butane", asset="a"}', values: 10x70 2000x20}
    alert_rule_test:
      - {alertname: FrscnOffSpec, eval_time: 15m}
      - alertname: FrscnOffSpec
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: "warning", sensor: "butane", asset: "a", output: "c4"}
            exp_annotations: {summary: c4 on a is probably off spec}
      - {alertname: FrscnOffSpec, eval_time: 55m}
      - {alertname: FrscnOffSpec, eval_time: 85m}
