# These are Prometheus's alerting rules for daemons that pull. Name this file under rule_files.
groups:
  - name: hither
    rules:
      # Every block that arrives resets this metric, so a pull that is only slow never fires the
      # alert. Kubernetes cancels a pull after 5 minutes without progress.
      - alert: HitherPullStalled
        expr: hither_pull_stalled_seconds > 120
        labels: {severity: warning}
        annotations:
          summary: A pull on {{ $labels.instance }} has had no bytes for {{ $value | humanizeDuration }}.
          description: The daemon's dashboard and /api/pulls name the pull, and say why it stalls.

      # Set the rate to what is slow in your network.
      - alert: HitherPullsSlow
        expr: >-
          hither_pull_missing_bytes > 0
          and hither_pull_stalled_seconds == 0
          and sum without (source) (rate(hither_pull_downloaded_bytes_total[5m])) < 1e6
        for: 10m
        labels: {severity: info}
        annotations:
          summary: Pulls on {{ $labels.instance }} make progress, but at less than 1 MB/s.
          description: The daemon's dashboard shows where each pull gets its bytes.

      - alert: HitherPullsBypassTheFleet
        expr: increase(hither_pull_direct_reads_total[10m]) > 0
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Clients of {{ $labels.instance }} keep reading straight from origins.
          description: They get their bytes, but nothing is saved. The daemon's log has the cause, such as too small a --mirror-size.
