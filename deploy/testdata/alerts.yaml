# promtool runs the rules on a host that is stalled, one that is slow, one that is fast and one that is idle.
rule_files: [../alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'hither_pull_stalled_seconds{instance="stalled"}', values: 0+60x60}
      - {series: 'hither_pull_missing_bytes{instance="stalled"}', values: 1e9+0x60}
      - {series: 'hither_pull_downloaded_bytes_total{instance="stalled",source="origin"}', values: 5+0x60}

      - {series: 'hither_pull_stalled_seconds{instance="slow"}', values: 0+0x60}
      - {series: 'hither_pull_missing_bytes{instance="slow"}', values: 1e9-1000x60}
      - {series: 'hither_pull_downloaded_bytes_total{instance="slow",source="origin"}', values: 0+1000x60}

      - {series: 'hither_pull_stalled_seconds{instance="fast"}', values: 0+0x60}
      - {series: 'hither_pull_missing_bytes{instance="fast"}', values: 1e12-1e9x60}
      - {series: 'hither_pull_downloaded_bytes_total{instance="fast",source="origin"}', values: 0+0x60}
      - {series: 'hither_pull_downloaded_bytes_total{instance="fast",source="pop"}', values: 0+1e9x60}
      - {series: 'hither_pull_direct_reads_total{instance="fast"}', values: 0+1x60}

      - {series: 'hither_pull_stalled_seconds{instance="idle"}', values: 0+0x60}
      - {series: 'hither_pull_missing_bytes{instance="idle"}', values: 0+0x60}
      - {series: 'hither_pull_downloaded_bytes_total{instance="idle",source="origin"}', values: 5+0x60}
      - {series: 'hither_pull_direct_reads_total{instance="idle"}', values: 0 1+0x60}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="HitherPullStalled",instance="stalled"}', value: 1}
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="HitherPullStalled",instance="stalled"}', value: 1}
          - {labels: '{alertname="HitherPullsSlow",instance="slow"}', value: 1}
          - {labels: '{alertname="HitherPullsBypassTheFleet",instance="fast"}', value: 1}
