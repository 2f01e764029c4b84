# Prometheus alert rules. They expect the scrape job to be named "ceilonet".
groups:
  - name: ceilonet
    rules:
      - alert: CeilonetDown
        expr: up{job="ceilonet"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The daemon on {{ $labels.instance }} does not answer"
      - alert: CeilonetDatabaseDown
        expr: ceilonet_database_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its database; files wait in their inboxes"
      - alert: CeilonetStationFailing
        expr: ceilonet_station_state{state="failing"} == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} has an unreadable inbox or failing jobs"
      - alert: CeilonetStationSilent
        expr: ceilonet_station_state{state=~"stale|no_data"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} sends no data"
      - alert: CeilonetInstrumentAlarm
        expr: ceilonet_station_state{state="alarm"} == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The instrument at {{ $labels.station }} reports a fault"
      - alert: CeilonetInstrumentWear
        expr: ceilonet_station_problem{kind=~"window|laser"} == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.kind }} at {{ $labels.station }} needs service: see the page Attention"
      - alert: CeilonetResultsLate
        expr: ceilonet_result_age_seconds - ceilonet_data_age_seconds > 900
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Processing for {{ $labels.station }} lags behind its data"
      - alert: CeilonetRecordsRejected
        # The second part is for a burst that came before the station's first scrape.
        expr: >-
          increase(ceilonet_rejected_records_total[1h]) > 30 or
          (ceilonet_rejected_records_total > 30
          unless last_over_time(ceilonet_rejected_records_total[1d] offset 1h))
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} sends damaged records: see the view ingested_files"
      - alert: CeilonetJobsFailing
        expr: sum by (instance, kind) (increase(ceilonet_job_failures_total[1h])) > 10
        labels: {severity: warning}
        annotations:
          summary: "Jobs of the kind {{ $labels.kind }} keep failing on {{ $labels.instance }}"
      - alert: CeilonetCalibrationOld
        expr: ceilonet_calibration_age_seconds > 60 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has not been calibrated for 60 days"
      - alert: CeilonetCalibrationChanged
        expr: abs(ceilonet_calibration_change_ratio) > 0.15
        labels: {severity: warning}
        annotations:
          summary: "The constant of {{ $labels.station }} has moved by over 15 % in 30 days"
