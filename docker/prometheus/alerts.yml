# docs/operations.md says what to do for each.
groups:
  - name: frscn-stream
    rules:
      - alert: FrscnDown
        expr: up{job="frscn"} == 0 or absent(up{job="frscn"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The daemon does not answer"

      - alert: FrscnStalled
        expr: frscn_healthy == 0 or frscn_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The daemon makes no progress"

      - alert: FrscnSensorFailed
        expr: frscn_sensor_failed == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.asset }} has failed"

      - alert: FrscnOffsetsExpired
        expr: increase(frscn_expired_offsets_total[1h]) > 0 or (frscn_expired_offsets_total > 0 unless frscn_expired_offsets_total offset 1h)
        labels: {severity: critical}
        annotations:
          summary: "Readings may have been lost to an expired offset"

      - alert: FrscnTopicReplaced
        expr: increase(frscn_replaced_topics_total[1h]) > 0 or (frscn_replaced_topics_total > 0 unless frscn_replaced_topics_total offset 1h)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.topic }} was deleted and made again"

      - alert: FrscnOpenTransaction
        expr: frscn_open_transaction_seconds > 60
        labels: {severity: critical}
        annotations:
          summary: "An open transaction holds up {{ $labels.topic }}"

      - alert: FrscnModelFileUnusable
        expr: frscn_model_file_unusable == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The new model file of {{ $labels.sensor }} cannot be used"

      - alert: FrscnStandby
        expr: frscn_standby == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "An instance is idle because its settings differ from the others'"

      - alert: FrscnHighError
        expr: frscn_nrmse > 0.8 and frscn_scored_labels >= 30
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.asset }} is hardly better than its average"

      - alert: FrscnWorseThanLastLabel
        expr: frscn_nrmse > 1.1 * frscn_last_label_nrmse and frscn_scored_labels >= 30
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.asset }} is worse than the last lab result"

      - alert: FrscnQualityNotGood
        expr: frscn_quality > 0
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.asset }} flags its predictions"

      - alert: FrscnAdaptationLimited
        expr: avg_over_time(frscn_adaptation_limited[15m]) > 0.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.asset }} has adapted as far as it may"

      - alert: FrscnTagStale
        expr: frscn_tag_staleness_ratio > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tag }} of {{ $labels.sensor }} on {{ $labels.asset }} is stale"

      - alert: FrscnTagFaulty
        expr: frscn_tag_fault > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tag }} of {{ $labels.sensor }} on {{ $labels.asset }} seems to be faulty"

      - alert: FrscnOffSpec
        expr: frscn_off_spec >= 0.5 unless ignoring (output) (frscn_quality == 2 or frscn_silence_seconds > 1800)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.output }} on {{ $labels.asset }} is probably off spec"

      - alert: FrscnSilent
        expr: frscn_silence_seconds > 1800
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.asset }} gets no readings"

      - alert: FrscnLabelsNotLearned
        expr: increase(frscn_labels_total{outcome!="accepted"}[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.asset }} has {{ $labels.outcome }} labels"

      - alert: FrscnLateReadings
        expr: rate(frscn_late_readings_total[10m]) + rate(frscn_rejected_readings_total[10m]) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.asset }} keeps getting readings at the wrong time"

      - alert: FrscnDeadLetters
        expr: increase(frscn_dead_letters_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages of {{ $labels.topic }} could not be used"

      - alert: FrscnFallingBehind
        expr: sum by (topic) (frscn_consumer_lag_messages) > 10000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The daemon is behind on {{ $labels.topic }}"
