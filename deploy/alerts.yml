# Prometheus rules for a job named seemore. docs/monitoring.md says what to do about each.
#
# Scrape only the private replicas under this job. They see all the others, and a public replica's
# numbers may be lies.
groups:
  - name: seemore
    rules:
      - alert: SeeMoReScrapeFails
        expr: up{job="seemore"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is down or stuck."

      - alert: SeeMoReNoQuorum
        # The second half covers the case that no private replica is left to say so.
        expr: max by (job) (seemore_has_quorum{job="seemore"}) == 0 or absent(seemore_has_quorum{job="seemore"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Too few replicas work for the cluster to change views, and writes may stall.

      - alert: SeeMoReNoHeadroom
        expr: >
          max by (job) (seemore_headroom_replicas{job="seemore", cloud="any"}) == 0
          and max by (job) (seemore_has_quorum{job="seemore"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The cluster can take no more failures.

      - alert: SeeMoReReplicaLying
        expr: max by (job, peer, offence) (seemore_evidence{job="seemore"}) == 1
        labels: {severity: critical}
        annotations:
          summary: "Replica {{ $labels.peer }} was caught lying ({{ $labels.offence }}). Replace it."

      - alert: SeeMoReStoreRefusesWrites
        expr: max by (job, alarm) (seemore_store_alarm{job="seemore"}) == 1
        labels: {severity: critical}
        annotations:
          summary: "The store refuses writes ({{ $labels.alarm }})."

      - alert: SeeMoReStoreNearlyFull
        expr: >
          max by (job) (seemore_store_size_bytes{job="seemore"} / seemore_store_quota_bytes) >= 0.8
          or max by (job) (predict_linear(seemore_store_size_bytes{job="seemore"}[1h], 4 * 3600) / seemore_store_quota_bytes) >= 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The store is at 80% of its quota, or will be full in four hours.

      - alert: SeeMoReAlarm
        expr: seemore_alarm{job="seemore"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has raised an alarm. Its page and its log say why."

      - alert: SeeMoReNotOffSite
        # One private replica that sees the writes leave is enough.
        expr: min by (job) (seemore_offsite_at_risk{job="seemore"}) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Acknowledged writes are on the private replicas only, and would be lost with their site.

      - alert: SeeMoReDiskStalled
        expr: seemore_log_sync_pending_seconds{job="seemore"} > 10
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has waited {{ $value | humanizeDuration }} for its disk."

      - alert: SeeMoReBackupOld
        # One replica with a fresh backup is enough. The wait lets a first backup finish.
        expr: >
          time() - max by (job) (seemore_backup_last_success_timestamp_seconds{job="seemore"})
          > 2 * min by (job) (seemore_backup_interval_seconds{job="seemore"})
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No scheduled backup has succeeded for two intervals. The replicas' logs say why.

      - alert: SeeMoReReplicaUnreachable
        expr: min by (job, peer) (seemore_peer_up{job="seemore"}) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Replica {{ $labels.peer }} is out of reach."

      - alert: SeeMoReNotReady
        expr: seemore_ready{job="seemore"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot serve clients. Its /readyz says why."

      - alert: SeeMoReReplicaBehind
        expr: min by (job, peer) (seemore_peer_lag_slots{job="seemore"} and seemore_peer_up == 1) > 1000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Replica {{ $labels.peer }} is {{ $value }} slots behind."

      - alert: SeeMoReFrequentViewChanges
        expr: >
          max by (job) (sum by (job, instance) (
            increase(seemore_view_changes_total{job="seemore", cause=~"suspicion|abandoned"}[15m]))) > 4
        labels: {severity: warning}
        annotations:
          summary: Primaries keep being replaced.

      - alert: SeeMoReCertificateExpiring
        expr: seemore_certificate_expiring{job="seemore"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A certificate ({{ $labels.certificate }}) on {{ $labels.instance }} is due for renewal. seemore status names it."

      - alert: SeeMoReSlowDisk
        expr: histogram_quantile(0.99, rate(seemore_log_sync_duration_seconds_bucket{job="seemore"}[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One sync in a hundred on {{ $labels.instance }} takes over {{ $value | humanizeDuration }}."

      - alert: SeeMoReSlowCommits
        expr: histogram_quantile(0.99, rate(seemore_commit_duration_seconds_bucket{job="seemore"}[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One commit in a hundred on {{ $labels.instance }} takes over {{ $value | humanizeDuration }}."
